#include "control/operator/hops.h"

#include "control/operator/client.h"
#include "dataplane/sip/mime.h"
#include "dataplane/sip/trace.h"

#define MOST_TRACED_HOPS 512

/* A sipfrag need not have all that a message must, so its faults are passed over. */
static void read_fragment(json_t *hop, struct str text)
{
    g_autoptr(GString) whole = text_copy(text);
    struct sip_msg msg;

    g_string_append(whole, "\r\n\r\n");
    sip_parse(text_of(whole), &msg);
    if (msg.status) {
        json_object_set_new(hop, "status", json_integer(msg.status));
        json_object_set_new(hop, "reason", json_printable(sip_reason_phrase(&msg)));
    } else if (msg.is_request) {
        struct str line = str_trim((struct str){msg.text.p, msg.headers_start});
        struct sip_values vias = sip_values_of(&msg, SIP_H_VIA);
        json_t *branches = json_array();
        struct sip_via via;
        for (struct str value; sip_next_value(&vias, &value) && sip_parse_via(value, &via);)
            json_array_append_new(branches, json_printable(via.branch.len ? via.branch : via.text));
        str_cut(&line, ' ');
        json_object_set_new(hop, "uri", json_printable(str_cut(&line, ' ')));
        json_object_set_new(hop, "size", json_integer((json_int_t)text.len));
        json_object_set_new(hop, "branches", branches);
    }
}

void hops_set_departure(json_t *hop, struct sip_departure departure)
{
    bool left = departure.size && transport_word(departure.transport);

    json_object_update_new(
        hop, json_pack("{so?ss?so?}", "next_hop",
                       left ? json_endpoint(&departure.next_hop, departure.port) : NULL,
                       "transport", left ? transport_word(departure.transport) : NULL, "sent_size",
                       left ? json_integer(departure.size) : NULL));
}

static struct sip_departure departure_in(struct str info)
{
    struct str next = sip_find_param(info, STR("next"));
    struct sip_host host;

    if (!next.len || !sip_read_host(next.p, str_end(next), &host) || !host.numeric)
        return (struct sip_departure){0};
    return (struct sip_departure){
        host.addr, str_leading_u32(sip_find_param(info, STR("sent")), 0),
        (uint16_t)str_leading_u32(sip_find_param(info, STR("port")), 0),
        (uint8_t)sip_transport_of(sip_find_param(info, STR("transport")))};
}

static void read_info(json_t *hop, const struct sip_msg *trace)
{
    struct str value = sip_value_named(trace, STR(TRACE_INFO));

    hops_set_departure(hop, value.p ? departure_in(value) : (struct sip_departure){0});
    if (!value.p)
        return;
    struct str answer = sip_find_param(value, STR("answer"));
    if (answer.len)
        json_object_set_new(hop, "answered", json_boolean(str_eq(answer, STR("own"))));
    json_object_set_new(hop, "node", json_printable(sip_before_params(value)));
    json_object_set_new(hop, "size",
                        json_integer(str_leading_u32(sip_find_param(value, STR("size")), 0)));
}

static json_t *branch_of(json_t *hop, size_t index)
{
    return json_array_get(json_object_get(hop, "branches"), index);
}

static void take_own_word(json_t *own, json_t *told)
{
    static const char *const keys[] = {"answered", "next_hop", "transport", "sent_size"};

    for (size_t i = 0; i < ARRAY_SIZE(keys); i++)
        if (json_object_get(told, keys[i]) && !json_is_null(json_object_get(told, keys[i])))
            json_object_set(own, keys[i], json_object_get(told, keys[i]));
}

void hops_add(json_t *hops, const struct sip_msg *trace)
{
    json_auto_t *hop = json_pack("{snsnsnsnsn}", "node", "uri", "size", "status", "reason");
    struct mime_parts parts;
    json_t *known;
    size_t i;

    if (!mime_parts_of(sip_value(trace, SIP_H_CONTENT_TYPE), trace->body, &parts))
        return;
    for (struct mime_part part; mime_next_part(&parts, &part);)
        read_fragment(hop, part.content);
    if (!json_object_get(hop, "branches"))
        return;
    read_info(hop, trace);
    /* A stateless hop sends one for each retransmission. */
    json_array_foreach(hops, i, known) {
        if (json_equal(json_object_get(known, "branches"), json_object_get(hop, "branches")) &&
            (branch_of(hop, 0) ||
             json_equal(json_object_get(known, "node"), json_object_get(hop, "node")))) {
            if (i && json_is_integer(json_object_get(hop, "status")))
                json_array_set(hops, i, hop);
            if (!i)
                take_own_word(known, hop);
            return;
        }
    }
    if (json_array_size(hops) < MOST_TRACED_HOPS)
        json_array_append(hops, hop);
}

/* The nearest hop above it that has told of itself: some between may not trace. -1 for none. */
static int parent_of(json_t *hops, json_t *hop)
{
    json_t *other;
    size_t i;

    for (size_t up = 1; branch_of(hop, up); up++)
        json_array_foreach(hops, i, other)
            if (other != hop && json_equal(branch_of(other, 0), branch_of(hop, up)))
                return (int)i;
    return -1;
}

/* NOLINTNEXTLINE(misc-no-recursion): each hop is placed once */
static void place(json_t *hops, int *parents, size_t index, int depth, json_t *tree)
{
    json_t *hop = json_copy(json_array_get(hops, index));
    bool relayed = json_is_string(json_object_get(hop, "next_hop"));

    parents[index] = INT_MIN;
    json_object_set_new(hop, "depth", json_integer(depth));
    json_object_set(hop, "branch", branch_of(hop, 0) ? branch_of(hop, 0) : json_null());
    json_object_del(hop, "branches");
    json_array_append_new(tree, hop);
    size_t first_below = json_array_size(tree);
    for (size_t i = 0; i < json_array_size(hops); i++)
        if (parents[i] == (int)index)
            place(hops, parents, i, depth + 1, tree);
    for (size_t i = first_below; i < json_array_size(tree); i++)
        relayed |= json_equal(json_object_get(json_array_get(tree, i), "status"),
                              json_object_get(hop, "status"));
    /* Other elements do not say whose the answer is. */
    if (!json_object_get(hop, "answered"))
        json_object_set_new(
            hop, "answered",
            json_boolean(json_is_integer(json_object_get(hop, "status")) && !relayed));
}

json_t *hops_as_tree(json_t *hops)
{
    size_t count = json_array_size(hops);
    g_autofree int *parents = g_new(int, count + 1);
    json_t *tree = json_array();

    /* The first is this node. One whose Vias were pruned away hangs from it. */
    for (size_t i = 0; i < count; i++)
        parents[i] = i ? MAX(parent_of(hops, json_array_get(hops, i)), 0) : -1;
    for (size_t i = 0; i < count; i++)
        if (parents[i] != INT_MIN)
            place(hops, parents, i, i > 0, tree);
    return tree;
}

void hops_name_answerer(json_t *tree, json_t *result)
{
    json_t *farthest = json_array_get(tree, 0);
    json_t *hop;
    size_t i;

    json_array_foreach(tree, i, hop) {
        json_t *status = json_object_get(hop, "status");
        if (json_is_true(json_object_get(farthest, "answered")))
            break;
        if ((json_is_null(status) || json_equal(status, json_object_get(result, "status"))) &&
            json_integer_value(json_object_get(hop, "depth")) >
                json_integer_value(json_object_get(farthest, "depth")))
            farthest = hop;
    }
    bool is_own = json_is_true(json_object_get(farthest, "answered"));
    json_t *next_hop = json_object_get(farthest, "next_hop");
    json_object_set(result, "answered_by",
                    !is_own && json_is_string(next_hop) ? next_hop
                                                        : json_object_get(farthest, "node"));
    json_object_set_new(result, "or_beyond", json_boolean(!is_own));
}
