/* Sends the mix's frames on packet sockets, and counts those that come back right. */
#include <inttypes.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <net/if.h>
#include <stdio.h>
#include <sys/mman.h>

#include "bench/mix_file.h"
#include "bench/peer.h"

#define BATCH 32
#define MOST_FLYING 512
#define SLOT 2048
#define SLOTS 2048

struct side {
    int fd;
    char *ring;
    unsigned next;
};

struct frames {
    struct side sides[2];
    GArray *list;        /* of struct str, tagged */
    GHashTable *results; /* the index of the frame that each digest comes of, from 1 */
    double *sent_at;
    GArray *delays;
    bool exact;
    uint64_t sent, right, wrong;
};

static void open_side(struct side *side, const char *name)
{
    struct sockaddr_ll address = {AF_PACKET, htons(ETH_P_IP), (int)if_nametoindex(name)};
    struct tpacket_req ring = {SLOT * SLOTS, 1, SLOT, SLOTS};

    side->fd = socket(AF_PACKET, SOCK_RAW, 0);
    setsockopt(side->fd, SOL_PACKET, PACKET_QDISC_BYPASS, &(int){1}, sizeof(int));
    setsockopt(side->fd, SOL_PACKET, PACKET_VERSION, &(int){TPACKET_V2}, sizeof(int));
    setsockopt(side->fd, SOL_PACKET, PACKET_RX_RING, &ring, sizeof(ring));
    side->ring = mmap(NULL, ring.tp_block_size, PROT_READ | PROT_WRITE, MAP_SHARED, side->fd, 0);
    if (side->ring == MAP_FAILED ||
        bind(side->fd, (struct sockaddr *)&address, sizeof(address)) != 0)
        g_error("cannot use the interface %s", name);
}

static void load(struct frames *frames, const char *file)
{
    g_autofree char *beside = g_strconcat(file, ".results", NULL);
    GMappedFile *pcap = g_mapped_file_new(file, FALSE, NULL);
    g_autofree uint32_t *results = NULL;

    if (!pcap || !g_file_get_contents(beside, (char **)&results, NULL, NULL))
        g_error("cannot read %s", file);
    struct str rest = {g_mapped_file_get_contents(pcap), g_mapped_file_get_length(pcap)};
    for (rest = str_skip(rest, sizeof(struct pcap_head)); rest.len;) {
        struct pcap_record record;
        memcpy(&record, rest.p, sizeof(record));
        struct str frame = {rest.p + sizeof(record), record.length};
        g_hash_table_insert(frames->results, GUINT_TO_POINTER(results[frames->list->len]),
                            GUINT_TO_POINTER(frames->list->len + 1));
        g_array_append_val(frames->list, frame);
        rest = str_skip(rest, sizeof(record) + record.length);
    }
    frames->sent_at = g_new0(double, frames->list->len);
}

/* The VLAN tag tells the side, and is left out. */
static void send_batch(struct frames *frames, unsigned count, double now)
{
    struct mmsghdr messages[2][BATCH];
    struct iovec pieces[BATCH][2];
    unsigned counts[2] = {0};

    for (unsigned i = 0; i < count; i++) {
        size_t index = frames->sent++ % frames->list->len;
        struct str frame = g_array_index(frames->list, struct str, index);
        unsigned side = frame.p[15] != FIRST_VLAN;
        pieces[i][0] = (struct iovec){(void *)frame.p, 12};
        pieces[i][1] = (struct iovec){(void *)(frame.p + 16), frame.len - 16};
        messages[side][counts[side]++] = (struct mmsghdr){{.msg_iov = pieces[i], .msg_iovlen = 2}};
        frames->sent_at[index] = now;
    }
    for (unsigned side = 0; side < 2; side++)
        if (counts[side])
            sendmmsg(frames->sides[side].fd, messages[side], counts[side], 0);
}

/* Another proxy's output cannot be known to the byte: it must be a whole SIP message. */
static bool is_sip(struct str frame)
{
    struct str text = str_skip(frame, FRAME_HEADERS);
    return memmem(text.p, MIN(text.len, 128), "SIP/2.0", 7) && str_ends_nocase(text, STR("\r\n")) &&
           !str_starts(text, STR("SIP/2.0 4")) && !str_starts(text, STR("SIP/2.0 50"));
}

static void receive(struct frames *frames, struct side *side, bool timed)
{
    for (;; side->next++) {
        struct tpacket2_hdr *slot =
            (struct tpacket2_hdr *)(side->ring + (size_t)(side->next % SLOTS) * SLOT);
        if (!(__atomic_load_n(&slot->tp_status, __ATOMIC_ACQUIRE) & TP_STATUS_USER))
            return;
        struct str frame = {(const char *)slot + slot->tp_mac, slot->tp_snaplen};
        bool right = frame.len > FRAME_HEADERS;
        if (right && frames->exact) {
            guint found = GPOINTER_TO_UINT(
                g_hash_table_lookup(frames->results, GUINT_TO_POINTER(frame_digest(frame))));
            double delay = timed && found ? seconds_now() - frames->sent_at[found - 1] : 1;
            /* Two frames of the mix may share a digest, and the other was sent long ago. */
            if (delay < 1)
                g_array_append_val(frames->delays, delay);
            right = found;
        }
        *(right && (frames->exact || is_sip(frame)) ? &frames->right : &frames->wrong) += 1;
        __atomic_store_n(&slot->tp_status, TP_STATUS_KERNEL, __ATOMIC_RELEASE);
    }
}

static int by_value(const void *a, const void *b)
{
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

static double percentile(const GArray *delays, double share)
{
    return delays->len ? 1e6 * g_array_index(delays, double, (size_t)(share * delays->len)) : 0;
}

int play_frames(const char *file, double seconds, double pace, bool exact)
{
    struct frames frames = {
        .list = g_array_new(FALSE, FALSE, sizeof(struct str)),
        .results = g_hash_table_new(NULL, NULL),
        .delays = g_array_sized_new(FALSE, TRUE, sizeof(double), (guint)(pace * seconds) + 1),
        .exact = exact};
    uint64_t given_up = 0;

    load(&frames, file);
    open_side(&frames.sides[0], "access");
    open_side(&frames.sides[1], "core");
    double start = seconds_now();
    double heard = start;
    double now;
    while ((now = seconds_now()) < start + seconds + PATIENCE) {
        uint64_t before = frames.right + frames.wrong;
        int64_t flying = (int64_t)(frames.sent - given_up - before);
        int64_t due = pace ? (int64_t)((now - start) * pace) - (int64_t)frames.sent
                      : flying + BATCH <= MOST_FLYING ? BATCH
                                                      : 0;
        if (due > 0 && now < start + seconds)
            send_batch(&frames, (unsigned)MIN(due, BATCH), now);
        receive(&frames, &frames.sides[0], pace);
        receive(&frames, &frames.sides[1], pace);
        if (frames.right + frames.wrong == before && now - heard > PATIENCE)
            given_up = frames.sent - before;
        if (frames.right + frames.wrong != before || now - heard > PATIENCE)
            heard = now;
    }
    g_array_sort(frames.delays, by_value);
    printf("{\"rate\": %.0f, \"sent\": %" PRIu64 ", \"right\": %" PRIu64 ", \"wrong\": %" PRIu64
           ", \"p50\": %.0f, \"p99\": %.0f, \"p99.9\": %.0f}\n",
           (double)frames.right / seconds, frames.sent, frames.right, frames.wrong,
           percentile(frames.delays, 0.5), percentile(frames.delays, 0.99),
           percentile(frames.delays, 0.999));
    return 0;
}
