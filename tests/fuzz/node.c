#include "tests/fuzz/node.h"

#include "dataplane/sip/fields.h"
#include "dataplane/sip/reply.h"

#define MTU 1500

static struct endpoint peers[4];
const struct endpoint *const node_peers = peers;

static GString *forwarded;
static struct endpoint forwarded_to;
static ticks_t start;

static void stop(void)
{
    workers_destroy(&rig.shared);
}

void node_tell(void)
{
    const struct api_network *network = rig.shared.tables->network->config;

    for (uint32_t i = 0; i < network->route_count; i++) {
        struct api_neighbour gateway = {network->routes[i].gateway, .present = true,
                                        .interface = network->routes[i].interface};
        memcpy(gateway.mac, PEER_MAC, sizeof(PEER_MAC));
        rig_update(API_NEIGHBOUR, &gateway, sizeof(gateway));
    }
    rig_bind("sip:carol@example.com", "sip:carol@192.0.2.10", peers[0], 900);
}

void node_start(void)
{
    static const char *const addresses[] = {"192.0.2.10", "198.51.100.10", "[2001:db8:a::10]",
                                            "[2001:db8:c::10]"};

    rig_start((struct rig_config){
        .access = "oversize: [compact, fragment]",
        .core = "spread: true",
        .top = "domains: [example.com]\nlimits: {bindings: 64, calls: 64, fragments: 256, "
               "trace-rate: 1000000,\n"
               "         reply-rate: 1000000}\n"
               "css: {outside: 'sip:198.51.100.20'}\n"
               "tunnels: [{name: one, capacity: 1000}]\n"
               "routes: [{match: b.example, to: 'sip:198.51.100.10', tunnel: one},\n"
               "         {match: '*.c.example', to: 'sip:[2001:db8:c::10]', max-size: 700},\n"
               "         {match: '*', prefix: '0', strip: 1, open: true, trunk: t}]\n"
               "trunks: [{name: t, probe: 0, servers: ['sip:198.51.100.11', 'sip:198.51.100.12']}]",
        .workers = 2});
    for (size_t i = 0; i < ARRAY_SIZE(peers); i++)
        peers[i] = endpoint_at(addresses[i]);
    /* One set, so that it is quick to empty. */
    rig.shared.tables->pins.count = 1;
    node_tell();
    atexit(stop);
    forwarded = g_string_new(NULL);
    start = rig.now;
    rig.shared.control_present = true;
}

void node_note_sent(struct str message, struct endpoint to)
{
    struct sip_msg msg;

    if (!sip_parse(message, &msg) && msg.is_request && ip_is_peer(&to.addr)) {
        append(g_string_truncate(forwarded, 0), msg.text);
        forwarded_to = to;
    }
}

static void check_sent(struct str frame)
{
    struct frame_view view;

    assert(frame_view_read(frame, &view) && view.ip_size <= MTU);
    if (view.offset || view.more)
        return;
    assert(udp_is_sound(&view, view.data));
    node_note_sent(str_skip(view.data, 8), view.to);
}

void node_run_workers(void)
{
    struct kernel_item item;

    rig_run();
    for (unsigned side = ACCESS; side <= CORE; side++)
        for (struct rte_mbuf *mbuf; rte_ring_dequeue(rig.tx[side], (void **)&mbuf) == 0;
             rte_pktmbuf_free(mbuf))
            check_sent((struct str){rte_pktmbuf_mtod(mbuf, const char *), mbuf->data_len});
    while (rte_ring_dequeue_elem(rig.shared.to_kernel, &item, sizeof(item)) == 0)
        rte_pktmbuf_free(item.mbuf);
}

GString *node_answer(unsigned status, struct str rest, struct endpoint *from)
{
    static char buffer[MTU + SIP_REPLY_GROWTH];
    struct writer out = writer_on(buffer, sizeof(buffer));
    struct sip_msg request;

    if (!sip_parse(text_of(forwarded), &request)) {
        sip_reply_begin(&out, &request, status, NULL, STR("2"));
        *from = forwarded_to;
    }
    GString *answer = text_copy(written(&out));
    append(answer, rest);
    return answer;
}

GString *node_follow(struct str request)
{
    struct str rest = request;
    struct sip_msg first;

    str_cut(&rest, '\n');
    GString *routed = text_copy(str_range(request.p, rest.p));
    if (!sip_parse(text_of(forwarded), &first))
        for (struct sip_field field = {0}; sip_next_line(&first, SIP_H_RECORD_ROUTE, &field);)
            append(routed, str_skip(sip_field_line(&first, field), STR("Record-").len));
    append(routed, rest);
    return routed;
}

static void forget(struct cache *cache)
{
    if (cache->horizon)
        memset(cache, 0, sizeof(*cache));
}

static void empty(struct pipe *pipe)
{
    for (struct api_record record; pipe_peek(pipe, &record);)
        pipe_pop(pipe, &record);
}

void node_reset(void)
{
    struct tables *tables = rig.shared.tables;

    rig.now = UINT32_MAX;
    node_run_workers();
    for (unsigned side = ACCESS; side <= CORE; side++)
        assert(!rte_mempool_in_use_count(rig.shared.ports.list[side].pool));
    for (uint32_t i = 1; i <= tables->policy->config->tunnel_count; i++)
        assert(!rig_tunnel(i).temporary && !rig_tunnel(i).confirmed && !rig_tunnel(i).overdraft);
    for (unsigned id = 0; id < rig.setup.worker_count; id++) {
        struct worker *worker = rig.shared.workers[id];
        assert(!worker->proxy.reservations.calls.count);
        worker->proxy.reservations.next_sweep = 0;
        empty(&worker->to_control);
        empty(&rig.shared.journals.list[id].pipe);
    }
    memset(tables->pins.sets, 0, sizeof(*tables->pins.sets));
    forget(&tables->refusals);
    forget(&tables->target_limits);
    forget(&tables->path_mtus);
    tables->paths_version++;
    g_string_truncate(forwarded, 0);
    rig.shared.slow_path = (struct slow_path){0};
    rig.next_queue = 0;
    rig.now = start;
}
