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

static void read_info(json_t *hop, const struct sip_msg *trace)
{
    struct str value = sip_value_named(trace, STR(TRACE_INFO));

    if (!value.p)
        return;
    json_object_set_new(hop, "node", json_printable(sip_before_params(value)));
    json_object_set_new(hop, "size",
                        json_integer(str_leading_u32(sip_find_param(value, STR("size")), 0)));
}

static json_t *branch_of(json_t *hop, size_t index)
{
    return json_array_get(json_object_get(hop, "branches"), index);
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
    bool relayed = false;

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
    json_object_set_new(hop, "answered",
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
