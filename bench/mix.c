#include "bench/mix.h"

#include "bench/mix_file.h"
#include "bench/senders.h"

#define STEPS 7
/* A call has three requests, so this is one request in a hundred. */
#define CALLS_PER_OVERSIZED 33
#define OVERSIZED 1420

/* How many calls begin between a call's INVITE and each of its next messages, to the ACK. */
static const unsigned delays[] = {0, 64, 512, 4096, 4160};
#define BYE_ANSWER_DELAY 64

struct recorder {
    struct dialog dialog;
    struct mix_size size;
    GString *result; /* the last message that the worker sent */
    size_t bytes;
    GStringChunk *arena; /* of the frames, which would leave the heap in splinters */
};

uint32_t mix_digest(const struct rte_mbuf *frame)
{
    return frame_digest((struct str){rte_pktmbuf_mtod(frame, const char *), frame->data_len});
}

struct str mix_message(struct str frame)
{
    return str_skip(frame, FRAME_HEADERS);
}

static void be_phone(struct party *party, unsigned number)
{
    *party = (struct party){.domain = "example.com", .port = 5060 + number * 7919 % 50000};
    g_snprintf(party->user, sizeof(party->user), "+1555%07u", number);
    g_snprintf(party->host, sizeof(party->host), "10.%u.%u.%u", number >> 16 & 255,
               number >> 8 & 255, number & 255);
}

static struct endpoint endpoint_of_party(const struct party *party)
{
    return (struct endpoint){endpoint_at(party->host).addr, (uint16_t)party->port};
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
                                         STR("0123456789abcdef0123456789abcdef0123"))) = 1;
        calls_note_ended(&calls, i * 0x9e3779b97f4a7c15);
    }
    return (resident_bytes() - before) / count;
}

/* Returns the bytes that each takes. The rig has made its tables already, so twins count. */
static double bind_phones(unsigned count)
{
    double before = resident_bytes();
    struct party phone;

    /* One by user, and one by Contact. */
    digest_hash_create(count, RTE_HASH_EXTRA_FLAGS_RW_CONCURRENCY_LF);
    digest_hash_create(count, RTE_HASH_EXTRA_FLAGS_RW_CONCURRENCY_LF);
    for (unsigned number = 0; number < count; number++) {
        be_phone(&phone, number);
        g_autofree char *aor = g_strdup_printf("sip:%s@%s", phone.user, phone.domain);
        g_autofree char *uri = g_strdup_printf("sip:%s@%s:%u%s", phone.user, phone.host, phone.port,
                                               number % 2 ? ";max-size=1400" : "");
        rig_bind(aor, uri, endpoint_of_party(&phone), number % 2 ? 1400 : 0);
    }
    return (resident_bytes() - before) / count;
}

/* Plays a message, which it takes, and checks that one sound message reaches `to`. */
static struct mix_frame record(struct recorder *recorder, GString *message,
                               const struct party *from, const struct party *to, unsigned status)
{
    struct datagram_spec spec = rig_spec_from(endpoint_of_party(from));
    struct endpoint wanted = endpoint_of_party(to);
    g_autoptr(GPtrArray) frames = frames_build(&spec, text_of(message), 1500);
    const GString *frame = frames->pdata[0];
    struct frame_view view;
    struct sip_msg msg;
    void *taken;

    rig_inject(rig_side_of(&spec.from.addr), text_of(frame));
    rig_run();
    for (unsigned id = 0; rte_ring_dequeue(rig.own_tx[rig_side_of(&wanted.addr)][id], &taken) != 0;)
        if (++id == recorder->size.workers)
            g_error("nothing came of:\n%s", message->str);
    struct rte_mbuf *sent = taken;
    if (!frame_view_read((struct str){rte_pktmbuf_mtod(sent, const char *), sent->data_len},
                         &view) ||
        !udp_is_sound(&view, view.data) || !ip_eq(&view.to.addr, &wanted.addr) ||
        view.to.port != wanted.port || sip_parse(str_skip(view.data, 8), &msg) ||
        msg.status != status)
        g_error("the wrong thing came of:\n%s", message->str);
    append(g_string_truncate(recorder->result, 0), msg.text);
    struct mix_frame recorded = {
        g_string_chunk_insert_len(recorder->arena, frame->str, (gssize)frame->len),
        (uint16_t)frame->len, (uint8_t)rig_side_of(&spec.from.addr), mix_digest(sent)};
    rte_pktmbuf_free(sent);
    recorder->bytes += message->len;
    text_free(message);
    return recorded;
}

/* Half of the calls go from the trunk to a phone, and half the other way. */
static void draw_dialog(struct recorder *recorder)
{
    struct dialog *dialog = &recorder->dialog;
    bool inbound = g_rand_boolean(dialog->random);
    struct party *trunk = inbound ? &dialog->caller : &dialog->callee;

    be_phone(inbound ? &dialog->callee : &dialog->caller,
             g_rand_int(dialog->random) % recorder->size.bindings);
    *trunk = (struct party){.host = "198.51.100.10", .domain = "b.example", .port = 5060};
    g_snprintf(trunk->user, sizeof(trunk->user), "+4420%07u",
               g_rand_int(dialog->random) % 10000000);
    dialog_begin(dialog);
}

static void record_call(struct recorder *recorder, struct mix_frame *steps)
{
    static const unsigned statuses[] = {100, 180, 200};
    const struct dialog *dialog = &recorder->dialog;
    struct sip_msg invite;
    struct sip_msg ok;
    struct sip_msg bye;

    draw_dialog(recorder);
    *steps++ = record(recorder, write_invite(dialog, 0), &dialog->caller, &dialog->callee, 0);
    g_autoptr(GString) arrived = text_copy(text_of(recorder->result));
    sip_parse(text_of(arrived), &invite);
    for (size_t i = 0; i < ARRAY_SIZE(statuses); i++)
        *steps++ = record(recorder, write_response(dialog, &invite, statuses[i]), &dialog->callee,
                          &dialog->caller, statuses[i]);
    g_autoptr(GString) answered = text_copy(text_of(recorder->result));
    sip_parse(text_of(answered), &ok);
    *steps++ =
        record(recorder, write_in_dialog(dialog, &ok, "ACK"), &dialog->caller, &dialog->callee, 0);
    if (!rig_tunnel(1).confirmed)
        g_error("a call holds no reservation");
    *steps++ =
        record(recorder, write_in_dialog(dialog, &ok, "BYE"), &dialog->caller, &dialog->callee, 0);
    sip_parse(text_of(recorder->result), &bye);
    *steps =
        record(recorder, write_response(dialog, &bye, 200), &dialog->callee, &dialog->caller, 200);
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

/*
 * The prefixes have from 3 to 11 digits, and lie among the numbers that the mix dials. They are
 * under
 * "*", so that a call to a phone is looked for among them too.
 */
static char *write_config(struct mix_size size, size_t calls)
{
    g_autoptr(GHashTable) taken = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
    g_autoptr(GRand) random = g_rand_new_with_seed(164);
    GString *top = g_string_new(NULL);

    g_string_printf(top,
                    "domains: [example.com]\nlimits: {bindings: %u, calls: %zu}\n"
                    "tunnels: [{name: a, capacity: 900Gbit/s}]\n",
                    size.bindings, 2 * calls);
    g_string_append(top, size.prefixes ? "registrar: {auth: none}\ntrunks: [{name: t, servers: "
                                         "'sip:198.51.100.10'}]\nroutes:\n"
                                       : "routes: [{match: b.example, to: 'sip:198.51.100.10'}]");
    while (g_hash_table_size(taken) < size.prefixes) {
        char *prefix = g_strdup_printf("+4420%07u", g_rand_int(random) % 10000000);
        prefix[g_rand_int_range(random, 4, 13)] = '\0';
        if (g_hash_table_add(taken, prefix))
            g_string_append_printf(top, "- {match: '*', prefix: '%s', trunk: t}\n", prefix);
    }
    return g_string_free(top, FALSE);
}

struct mix mix_record(struct mix_size size)
{
    size_t calls = size.live_calls + size.live_calls / 8 + 4 * delays[ARRAY_SIZE(delays) - 1];
    g_autofree char *top = write_config(size, calls);
    g_autofree struct mix_frame *steps = g_new(struct mix_frame, calls * STEPS);
    g_autoptr(GRand) random = g_rand_new_with_seed(3261);
    g_autoptr(GString) result = g_string_new(NULL);
    struct recorder recorder = {.dialog.random = random,
                                .size = size,
                                .result = result,
                                .arena = g_string_chunk_new(64 << 20)};
    struct mix mix = {g_new(struct mix_frame, calls * (STEPS + 1))};

    rig_start(
        (struct rig_config){.access = size.one_queue ? "tunnel: a, spread: true" : "tunnel: a",
                            .core = size.one_queue ? "spread: true" : "",
                            .top = top,
                            .workers = size.workers,
                            .own_tx = true});
    mix.bytes_per_binding = bind_phones(size.bindings);
    for (size_t call = 0; call < calls; call++)
        record_call(&recorder, &steps[call * STEPS]);

    for (size_t now = 0; now < calls; now++) {
        for (unsigned step = 0; step < STEPS; step++) {
            size_t delay = step < ARRAY_SIZE(delays)
                               ? delays[step]
                               : size.live_calls - (step == STEPS - 1 ? 0 : BYE_ANSWER_DELAY);
            mix.frames[mix.count++] = steps[(now + calls - delay) % calls * STEPS + step];
        }
        if (now % CALLS_PER_OVERSIZED == 0) {
            draw_dialog(&recorder);
            const struct party *caller = &recorder.dialog.caller;
            mix.frames[mix.count++] =
                record(&recorder, write_invite(&recorder.dialog, OVERSIZED), caller, caller, 513);
        }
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
