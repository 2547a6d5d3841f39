#include "control/ctl/audit/capture.h"

#include <glib.h>
#include <inttypes.h>
#include <pcap/pcap.h>

#include "control/base/pcapng_blocks.h"
#include "control/ctl/audit/input.h"
#include "dataplane/api/log.h"

/* Every block has a type, a length, and at least one more word. */
#define PCAPNG_LEAD 12

/*
 * libpcap refuses a pcapng file whose interfaces differ in link type or snap length. This filter
 * shows it interfaces that are all alike, and remembers what they were. Other files pass as is.
 */
struct pcapng {
    struct input *input;
    char magic[4];  /* the first bytes of the file */
    bool detected;  /* it is pcapng */
    bool swapped;   /* its byte order is not ours */
    GArray *links;  /* of uint16_t, for each interface of the section */
    int link;       /* of the last packet */
    uint64_t notes; /* blocks so far that are no packets, and that Wireshark gives a number */
    uint8_t lead[PCAPNG_LEAD + 4];
    struct str unread; /* of `lead` */
    uint64_t rest;     /* of the block, after `lead` */
};

struct capture {
    const char *name;
    struct input input;
    struct pcapng filter;
    pcap_t *pcap;
    uint64_t packets, frame;
    bool failed;
};

static uint32_t word_at(const struct pcapng *filter, size_t at)
{
    uint32_t word;

    memcpy(&word, filter->lead + at, sizeof(word));
    return filter->swapped ? __builtin_bswap32(word) : word;
}

static uint16_t half_at(const struct pcapng *filter, size_t at)
{
    uint16_t half;

    memcpy(&half, filter->lead + at, sizeof(half));
    return filter->swapped ? __builtin_bswap16(half) : half;
}

/* Makes it Ethernet with no snap length, which is the word after the lead. */
static void disguise_interface(struct pcapng *filter)
{
    uint16_t link = half_at(filter, 8);
    uint16_t ethernet = filter->swapped ? __builtin_bswap16(DLT_EN10MB) : DLT_EN10MB;

    g_array_append_val(filter->links, link);
    memcpy(filter->lead + 8, &ethernet, sizeof(ethernet));
    filter->unread.len += input_read(filter->input, filter->lead + PCAPNG_LEAD, 4);
    memset(filter->lead + PCAPNG_LEAD, 0, 4);
}

static void note_packet(struct pcapng *filter, uint32_t interface)
{
    /* libpcap reports an interface that was not described. */
    if (interface < filter->links->len)
        filter->link = g_array_index(filter->links, uint16_t, interface);
}

static void note_block(struct pcapng *filter)
{
    switch (word_at(filter, 0)) {
    case BLOCK_SECTION:
        filter->swapped ^= word_at(filter, 8) != BYTE_ORDER_MAGIC;
        g_array_set_size(filter->links, 0);
        break;
    case BLOCK_INTERFACE:
        disguise_interface(filter);
        break;
    case BLOCK_PACKET:
        note_packet(filter, word_at(filter, 8));
        break;
    case BLOCK_OLD_PACKET:
        note_packet(filter, half_at(filter, 8));
        break;
    case BLOCK_SIMPLE_PACKET:
        note_packet(filter, 0);
        break;
    case BLOCK_JOURNAL:
    case BLOCK_CUSTOM:
    case BLOCK_CUSTOM_UNCOPIED:
        filter->notes++;
        break;
    default:
        break;
    }
}

static void start_block(struct pcapng *filter)
{
    bool first = !filter->input->given;

    filter->unread = (struct str){(const char *)filter->lead,
                                  input_read(filter->input, filter->lead, PCAPNG_LEAD)};
    if (first) {
        memcpy(filter->magic, filter->lead, sizeof(filter->magic));
        filter->detected = word_at(filter, 0) == BLOCK_SECTION;
    }
    filter->rest = UINT64_MAX;
    if (!filter->detected || filter->unread.len < PCAPNG_LEAD)
        return;
    note_block(filter);
    /* libpcap reports a length that is too small. */
    if (word_at(filter, 4) >= filter->unread.len)
        filter->rest = word_at(filter, 4) - filter->unread.len;
}

/* It never reads on into the next block, so `link` is that of the packet that libpcap returns. */
static ssize_t read_filtered(void *argument, char *buffer, size_t size)
{
    struct pcapng *filter = argument;

    if (!filter->unread.len && !filter->rest)
        start_block(filter);
    size_t lead = MIN(size, filter->unread.len);
    memcpy(buffer, filter->unread.p, lead);
    filter->unread = str_skip(filter->unread, lead);

    size_t more = input_read(filter->input, buffer + lead, MIN(size - lead, filter->rest));
    filter->rest -= more;
    return (ssize_t)(lead + more);
}

static void capture_free(struct capture *capture)
{
    if (capture->pcap)
        pcap_close(capture->pcap);
    g_array_unref(capture->filter.links);
    input_close(&capture->input);
    g_free(capture);
}

/* The program that unpacks a file which starts so, or NULL. */
static const char *unpacker_of(const char magic[4])
{
    static const char *const known[][2] = {{"\x28\xb5\x2f\xfd", "zstd -dc"},
                                           {"\xfd\x37zX", "xz -dc"},
                                           {"BZh", "bzip2 -dc"},
                                           {"\x04\x22\x4d\x18", "lz4 -dc"},
                                           {"PK\x03\x04", "unzip -p"}};

    for (size_t i = 0; i < ARRAY_SIZE(known); i++)
        if (str_starts((struct str){magic, 4}, str_of(known[i][0])))
            return known[i][1];
    return NULL;
}

static void explain_refusal(const struct capture *capture, const char *reason)
{
    const char *unpacker = unpacker_of(capture->filter.magic);

    progress_clear();
    if (capture->input.error)
        log_line("cannot read %s: %s", capture->name, capture->input.error);
    else if (!capture->input.given)
        log_line("%s is not a capture: it is empty", capture->name);
    else if (unpacker)
        log_line("%s is not a capture but an archive; try `%s FILE | sipweirctl audit -`",
                 capture->name, unpacker);
    else
        log_line("%s is not a capture in pcap or pcapng format (%s)", capture->name, reason);
}

struct capture *capture_open(const char *path, const char *name)
{
    struct capture *capture = g_new0(struct capture, 1);
    char reason[PCAP_ERRBUF_SIZE] = "out of memory";
    FILE *stream = NULL;

    capture->name = name;
    capture->filter.input = &capture->input;
    capture->filter.links = g_array_new(FALSE, FALSE, sizeof(uint16_t));
    if (input_open(&capture->input, path))
        stream = fopencookie(&capture->filter, "r", (cookie_io_functions_t){.read = read_filtered});
    if (stream && (capture->pcap = pcap_fopen_offline(stream, reason)))
        return capture;
    explain_refusal(capture, reason);
    if (stream)
        fclose(stream);
    capture_free(capture);
    return NULL;
}

bool capture_next(struct capture *capture, struct packet *packet, int *link)
{
    struct pcap_pkthdr *header;
    const u_char *bytes;
    int result = pcap_next_ex(capture->pcap, &header, &bytes);

    if (result != 1) {
        capture->failed = result == PCAP_ERROR;
        return false;
    }
    capture->frame = ++capture->packets + capture->filter.notes;
    *link = capture->filter.detected ? capture->filter.link : pcap_datalink(capture->pcap);
    *packet = (struct packet){
        .frame = capture->frame,
        .second = header->ts.tv_sec,
        .payload = {{(const char *)bytes, header->caplen}, MAX(header->len, header->caplen)},
    };
    return true;
}

enum capture_end capture_close(struct capture *capture)
{
    const char *damage = capture->input.error;
    enum capture_end end = CAPTURE_WHOLE;

    if (!damage && capture->failed && !feof(pcap_file(capture->pcap)))
        damage = pcap_geterr(capture->pcap);
    progress_clear();
    if (damage) {
        end = CAPTURE_DAMAGED;
        log_line("cannot read %s past frame %" PRIu64 ": %s", capture->name, capture->frame,
                 damage);
    } else if (capture->failed || capture->input.cut) {
        end = CAPTURE_CUT;
        log_line("warning: %s is cut short after frame %" PRIu64, capture->name, capture->frame);
    }
    capture_free(capture);
    return end;
}
