/* The first mix: short calls between phones and a trunk. */
#include "bench/recorder.h"
#include "bench/senders.h"

#define OVERSIZED 1420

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

static void bind_phone(unsigned number)
{
    struct party phone;

    be_phone(&phone, number);
    g_autofree char *aor = g_strdup_printf("sip:%s@%s", phone.user, phone.domain);
    g_autofree char *uri = g_strdup_printf("sip:%s@%s:%u%s", phone.user, phone.host, phone.port,
                                           number % 2 ? ";max-size=1400" : "");
    rig_bind(aor, uri, endpoint_of_party(&phone), number % 2 ? 1400 : 0);
}

/* Half of the calls go from the trunk to a phone, and half the other way. */
static void draw_dialog(const struct recorder *recorder, struct dialog *dialog)
{
    bool inbound = g_rand_boolean(recorder->random);
    struct party *trunk = inbound ? &dialog->caller : &dialog->callee;

    dialog->random = recorder->random;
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
    struct dialog dialog;
    struct sip_msg invite;
    struct sip_msg ok;
    struct sip_msg bye;

    draw_dialog(recorder, &dialog);
    struct endpoint caller = endpoint_of_party(&dialog.caller);
    struct endpoint callee = endpoint_of_party(&dialog.callee);
    *steps++ = record(recorder, write_invite(&dialog, 0), caller, callee, 0);
    g_autoptr(GString) arrived = text_copy(text_of(recorder->result));
    sip_parse(text_of(arrived), &invite);
    for (size_t i = 0; i < ARRAY_SIZE(statuses); i++)
        *steps++ = record(recorder, write_response(&dialog, &invite, statuses[i]), callee, caller,
                          statuses[i]);
    g_autoptr(GString) answered = text_copy(text_of(recorder->result));
    sip_parse(text_of(answered), &ok);
    *steps++ = record(recorder, write_in_dialog(&dialog, &ok, "ACK"), caller, callee, 0);
    if (!rig_tunnel(1).confirmed)
        g_error("a call holds no reservation");
    *steps++ = record(recorder, write_in_dialog(&dialog, &ok, "BYE"), caller, callee, 0);
    sip_parse(text_of(recorder->result), &bye);
    *steps = record(recorder, write_response(&dialog, &bye, 200), callee, caller, 200);
}

static struct mix_frame record_oversized(struct recorder *recorder)
{
    struct dialog dialog;

    draw_dialog(recorder, &dialog);
    struct endpoint caller = endpoint_of_party(&dialog.caller);
    return record(recorder, write_invite(&dialog, OVERSIZED), caller, caller, 513);
}

/*
 * The prefixes have from 3 to 11 digits, and lie among the numbers that the mix dials. They are
 * under "*", so that a call to a phone is looked for among them too.
 */
static void put_routes(GString *top, struct mix_size size)
{
    g_autoptr(GHashTable) taken = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
    g_autoptr(GRand) random = g_rand_new_with_seed(164);

    g_string_append(top, size.prefixes ? "registrar: {auth: none}\ntrunks: [{name: t, servers: "
                                         "'sip:198.51.100.10'}]\nroutes:\n"
                                       : "routes: [{match: b.example, to: 'sip:198.51.100.10'}]");
    while (g_hash_table_size(taken) < size.prefixes) {
        char *prefix = g_strdup_printf("+4420%07u", g_rand_int(random) % 10000000);
        prefix[g_rand_int_range(random, 4, 13)] = '\0';
        if (g_hash_table_add(taken, prefix))
            g_string_append_printf(top, "- {match: '*', prefix: '%s', trunk: t}\n", prefix);
    }
}

const struct traffic phones_traffic = {
    .steps = 7,
    .delays = (const unsigned[]){0, 64, 512, 4096, 4160},
    .mtu = 1500,
    .access = "tunnel: a",
    .core = "mtu: 1500",
    .put_routes = put_routes,
    .bind = bind_phone,
    .record_call = record_call,
    .record_oversized = record_oversized,
};
