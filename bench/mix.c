#include "bench/mix.h"

#include "bench/mix_file.h"
#include "bench/recorder.h"

/* A phone's call has three requests, so this is one request in a hundred. */
#define CALLS_PER_OVERSIZED 33
#define BYE_ANSWER_DELAY 64

uint32_t mix_digest(const struct rte_mbuf *frame)
{
    return frame_digest((struct str){rte_pktmbuf_mtod(frame, const char *), frame->data_len});
}

struct str mix_message(struct str frame)
{
    struct frame_view view;

    frame_view_read(frame, &view);
    return str_skip(view.data, 8);
}

static double resident_bytes(void)
{
    g_autofree char *text = NULL;

    g_file_get_contents("/proc/self/statm", &text, NULL, NULL);
    return (double)str_leading_u32(str_of(strchr(text, ' ') + 1), 0) *
           (double)sysconf(_SC_PAGESIZE);
}

double mix_bytes_per_call(void)
{
    const uint32_t count = 1000000;
    double before = resident_bytes();
    struct calls calls;

    if (!calls_init(&calls, count))
        g_error("no memory");
    for (uint64_t i = 1; i <= count; i++) {
        *call_deadline(&calls, calls_add(&calls, i * 0x9e3779b97f4a7c15,
                                         STR("0123456789abcdef0123456789abcdef0123"), 1)) = 1;
        calls_note_ended(&calls, i * 0x9e3779b97f4a7c15);
    }
    return (resident_bytes() - before) / count;
}

/* Returns the bytes that each takes. The tables take memory only as they are written. */
static double bind_all(const struct traffic *traffic, unsigned count)
{
    double before = resident_bytes();

    for (unsigned number = 0; number < count; number++)
        traffic->bind(number);
    return (resident_bytes() - before) / count;
}

/* So that no kind of message follows another more often than by chance. */
static void shuffle_nearby(struct mix *mix, GRand *random)
{
    const size_t window = 64;

    for (size_t i = 0; i < mix->count; i++) {
        size_t other = i - g_rand_int(random) % (i % window + 1);
        struct mix_frame frame = mix->frames[i];
        mix->frames[i] = mix->frames[other];
        mix->frames[other] = frame;
    }
}

static void start_rig(const struct traffic *traffic, struct mix_size size, size_t calls)
{
    const char *spread = size.one_queue ? ", spread: true" : "";
    g_autofree char *access = g_strconcat(traffic->access, spread, NULL);
    g_autofree char *core = g_strconcat(traffic->core, spread, NULL);
    g_autoptr(GString) top = g_string_new(NULL);

    g_string_printf(top,
                    "domains: [example.com]\nlimits: {bindings: %u, calls: %zu}\n"
                    "tunnels: [{name: a, capacity: 900Gbit/s}]\n",
                    size.bindings, 2 * calls);
    traffic->put_routes(top, size);
    rig_start((struct rig_config){access, core, top->str, size.workers, .own_tx = true});
}

struct mix mix_record(struct mix_size size)
{
    const struct traffic *traffic = size.ims ? &ims_traffic : &phones_traffic;
    unsigned bye = traffic->steps - 2;
    size_t calls = size.live_calls + size.live_calls / 8 + 4 * traffic->delays[bye - 1];
    g_autofree struct mix_frame *steps = g_new(struct mix_frame, calls * traffic->steps);
    g_autoptr(GRand) random = g_rand_new_with_seed(3261);
    g_autoptr(GString) result = g_string_new(NULL);
    struct recorder recorder = {traffic, size, random, result,
                                .arena = g_string_chunk_new(64 << 20)};
    struct mix mix = {g_new(struct mix_frame, calls * (traffic->steps + 1))};

    start_rig(traffic, size, calls);
    mix.bytes_per_binding = bind_all(traffic, size.bindings);
    for (size_t call = 0; call < calls; call++)
        traffic->record_call(&recorder, &steps[call * traffic->steps]);

    for (size_t now = 0; now < calls; now++) {
        for (unsigned step = 0; step < traffic->steps; step++) {
            size_t delay = step < bye ? traffic->delays[step]
                                      : size.live_calls - (step == bye ? BYE_ANSWER_DELAY : 0);
            mix.frames[mix.count++] = steps[(now + calls - delay) % calls * traffic->steps + step];
        }
        if (traffic->record_oversized && now % CALLS_PER_OVERSIZED == 0)
            mix.frames[mix.count++] = traffic->record_oversized(&recorder);
    }
    shuffle_nearby(&mix, random);
    mix.mean_size = (double)recorder.bytes / (double)mix.count;
    return mix;
}

size_t mix_write(const struct mix *mix, const char *file)
{
    g_autofree char *beside = g_strconcat(file, ".results", NULL);
    FILE *pcap = fopen(file, "wbe");
    FILE *results = fopen(beside, "wbe");

    if (!pcap || !results)
        g_error("cannot write %s", file);
    fwrite(&(struct pcap_head){0xa1b2c3d4, 2, 4, .snap_length = 65535, .link_type = 1},
           sizeof(struct pcap_head), 1, pcap);
    for (const struct mix_frame *frame = mix->frames; frame < mix->frames + mix->count; frame++) {
        const uint8_t tag[4] = {0x81, 0, 0, FIRST_VLAN + frame->side};
        fwrite(&(struct pcap_record){.captured = frame->len + 4U, .length = frame->len + 4U},
               sizeof(struct pcap_record), 1, pcap);
        fwrite(frame->bytes, 1, MACS, pcap);
        fwrite(tag, 1, sizeof(tag), pcap);
        fwrite(frame->bytes + MACS, 1, frame->len - MACS, pcap);
        fwrite(&frame->result, sizeof(frame->result), 1, results);
    }
    if (fclose(pcap) != 0 || fclose(results) != 0)
        g_error("cannot write %s", file);
    return mix->count;
}
