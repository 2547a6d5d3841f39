#include "bench/recorder.h"

#include "dataplane/sip/message.h"

struct mix_frame record(struct recorder *recorder, GString *message, struct endpoint from,
                        struct endpoint to, unsigned status)
{
    struct datagram_spec spec = rig_spec_from(from);

    spec.vlans = recorder->traffic->vlans;
    g_autoptr(GPtrArray) frames = frames_build(&spec, text_of(message), recorder->traffic->mtu);
    const GString *frame = frames->pdata[0];
    struct frame_view view;
    struct sip_msg msg;
    void *taken;

    rig_inject(rig_side_of(&spec.from.addr), text_of(frame));
    rig_run();
    for (unsigned id = 0; rte_ring_dequeue(rig.own_tx[rig_side_of(&to.addr)][id], &taken) != 0;)
        if (++id == recorder->size.workers)
            g_error("nothing came of:\n%s", message->str);
    struct rte_mbuf *sent = taken;
    if (!frame_view_read((struct str){rte_pktmbuf_mtod(sent, const char *), sent->data_len},
                         &view) ||
        !udp_is_sound(&view, view.data) || view.vlans != spec.vlans ||
        (to.port && (!ip_eq(&view.to.addr, &to.addr) || view.to.port != to.port)) ||
        sip_parse(str_skip(view.data, 8), &msg) || msg.status != status)
        g_error("the wrong thing came of:\n%s", message->str);
    append(g_string_truncate(recorder->result, 0), msg.text);
    recorder->led = view.to;
    struct mix_frame recorded = {
        g_string_chunk_insert_len(recorder->arena, frame->str, (gssize)frame->len),
        (uint16_t)frame->len, (uint8_t)rig_side_of(&spec.from.addr), mix_digest(sent)};
    rte_pktmbuf_free(sent);
    recorder->bytes += message->len;
    text_free(message);
    return recorded;
}
