#include "control/ctl/audit/capture.h"

#include <inttypes.h>
#include <pcap/pcap.h>

#include "control/ctl/audit/pcapng.h"
#include "control/ctl/audit/progress.h"
#include "dataplane/api/log.h"

struct capture {
    const char *name;
    struct input input;
    struct pcapng filter;
    pcap_t *pcap;
    uint64_t packets, frame;
    bool failed;
};

static ssize_t read_filtered(void *filter, char *buffer, size_t size)
{
    return (ssize_t)pcapng_read(filter, buffer, size);
}

static void capture_free(struct capture *capture)
{
    if (capture->pcap)
        pcap_close(capture->pcap);
    pcapng_end(&capture->filter);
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
    pcapng_init(&capture->filter, &capture->input);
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

const char *capture_link_name(int link)
{
    return pcap_datalink_val_to_description_or_dlt(link);
}
