#include "control/ctl/audit/pcapng.h"

#include <pcap/dlt.h>

#include "control/base/pcapng_blocks.h"

void pcapng_init(struct pcapng *filter, struct input *input)
{
    *filter = (struct pcapng){.input = input, .links = g_array_new(FALSE, FALSE, sizeof(uint16_t))};
}

void pcapng_end(struct pcapng *filter)
{
    g_array_unref(filter->links);
}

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

size_t pcapng_read(struct pcapng *filter, char *buffer, size_t size)
{
    if (!filter->unread.len && !filter->rest)
        start_block(filter);
    size_t lead = MIN(size, filter->unread.len);
    memcpy(buffer, filter->unread.p, lead);
    filter->unread = str_skip(filter->unread, lead);

    size_t more = input_read(filter->input, buffer + lead, MIN(size - lead, filter->rest));
    filter->rest -= more;
    return lead + more;
}
