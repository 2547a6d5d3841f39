/* Writes pcapng, which libpcap only reads. Each packet's comment is its verdict. */
#include "control/base/pcapng_blocks.h"
#include "control/ctl/capture.h"

#define ETHERNET 1
#define COMMENT 1
#define LARGEST_SEGMENT 65000
#define MOST_STREAMS 65536

static void append_bytes(GString *out, const void *bytes, size_t len)
{
    append(out, (struct str){bytes, len});
}

static void append_padded(GString *out, struct str bytes)
{
    append(out, bytes);
    append_bytes(out, "\0\0\0", -bytes.len % 4);
}

static void write_block(FILE *file, uint32_t type, struct str body)
{
    const uint32_t head[2] = {type, (uint32_t)body.len + 12};

    fwrite(head, sizeof(head), 1, file);
    fwrite(body.p, 1, body.len, file);
    fwrite(&head[1], sizeof(head[1]), 1, file);
}

void pcapng_begin(struct pcapng *pcapng, FILE *file)
{
    const struct {
        uint32_t magic;
        uint16_t major, minor;
        int64_t length;
    } section = {BYTE_ORDER_MAGIC, 1, 0, -1};
    const struct {
        uint16_t link_type, reserved;
        uint32_t snap_length;
    } interface = {ETHERNET, 0, 262144};

    pcapng->file = file;
    pcapng->sequences =
        g_hash_table_new_full(g_bytes_hash, g_bytes_equal, (GDestroyNotify)g_bytes_unref, g_free);
    write_block(file, BLOCK_SECTION, (struct str){(const char *)&section, sizeof(section)});
    write_block(file, BLOCK_INTERFACE, (struct str){(const char *)&interface, sizeof(interface)});
    fflush(file);
}

static uint32_t *sequence_of(struct pcapng *pcapng, struct endpoint from, struct endpoint to)
{
    const struct endpoint ends[2] = {from, to};
    g_autoptr(GBytes) key = g_bytes_new(ends, sizeof(ends));
    uint32_t *next = g_hash_table_lookup(pcapng->sequences, key);

    if (!next)
        g_hash_table_insert(pcapng->sequences, g_steal_pointer(&key), next = g_new0(uint32_t, 1));
    return next;
}

static void append_words(GString *out, const uint16_t *words, size_t count)
{
    for (size_t i = 0; i < count; i++)
        append_bytes(out, &(uint16_t){htons(words[i])}, 2);
}

#define APPEND_WORDS(out, ...) \
    append_words(out, (const uint16_t[]){__VA_ARGS__}, sizeof((const uint16_t[]){__VA_ARGS__}) / 2)

/* The checksums are left 0, which no reader checks unless it is asked to. */
static GString *build_frame(struct pcapng *pcapng, const struct crossing *crossing, struct str text)
{
    bool v4 = ip_is_v4(&crossing->from.addr);
    uint16_t protocol = crossing->stream ? IPPROTO_TCP : IPPROTO_UDP;
    uint16_t len = (uint16_t)(text.len + (crossing->stream ? 20 : 8));
    GString *frame = g_string_new(NULL);

    APPEND_WORDS(frame, 0, 0, 0, 0, 0, 0, v4 ? 0x0800 : 0x86dd);
    if (v4)
        APPEND_WORDS(frame, 0x4500, (uint16_t)(len + 20), 0, 0, 64 << 8 | protocol, 0);
    else
        APPEND_WORDS(frame, 0x6000, 0, len, (uint16_t)(protocol << 8 | 64));
    append_bytes(frame, ip_wire(&crossing->from.addr), ip_wire_size(&crossing->from.addr));
    append_bytes(frame, crossing->to.addr.bytes + (v4 ? 12 : 0),
                 ip_wire_size(&crossing->from.addr));
    APPEND_WORDS(frame, crossing->from.port, crossing->to.port);
    if (crossing->stream) {
        uint32_t acked = *sequence_of(pcapng, crossing->to, crossing->from);
        uint32_t *next = sequence_of(pcapng, crossing->from, crossing->to);
        APPEND_WORDS(frame, *next >> 16, (uint16_t)*next, acked >> 16, (uint16_t)acked, 0x5018,
                     UINT16_MAX, 0, 0);
        *next += (uint32_t)text.len;
    } else {
        APPEND_WORDS(frame, len, 0);
    }
    append(frame, text);
    return frame;
}

void pcapng_add(struct pcapng *pcapng, const struct crossing *crossing)
{
    if (g_hash_table_size(pcapng->sequences) > MOST_STREAMS)
        g_hash_table_remove_all(pcapng->sequences);
    for (struct str rest = crossing->text; rest.len;) {
        struct str piece = {rest.p, crossing->stream ? MIN(rest.len, LARGEST_SEGMENT) : rest.len};
        g_autoptr(GString) frame = build_frame(pcapng, crossing, piece);
        g_autoptr(GString) body = g_string_new(NULL);
        const uint32_t head[] = {0, (uint32_t)(crossing->time >> 32), (uint32_t)crossing->time,
                                 (uint32_t)frame->len, (uint32_t)frame->len};
        const uint16_t option[] = {COMMENT, (uint16_t)strlen(crossing->comment)};

        append_bytes(body, head, sizeof(head));
        append_padded(body, text_of(frame));
        append_bytes(body, option, sizeof(option));
        append_padded(body, str_of(crossing->comment));
        append_bytes(body, &(uint32_t){0}, sizeof(uint32_t));
        write_block(pcapng->file, BLOCK_PACKET, text_of(body));
        rest = str_skip(rest, piece.len);
    }
}
