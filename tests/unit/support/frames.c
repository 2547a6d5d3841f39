#include "tests/unit/support/frames.h"

#include "control/config/config.h"

struct endpoint endpoint_at(const char *text)
{
    struct endpoint endpoint;

    if (!parse_endpoint(text, 5060, &endpoint))
        g_error("not an endpoint: %s", text);
    return endpoint;
}

static void add16(GString *bytes, size_t value)
{
    g_string_append_c(bytes, (char)(value >> 8));
    g_string_append_c(bytes, (char)value);
}

static unsigned get16(const char *bytes)
{
    return (unsigned)(uint8_t)bytes[0] << 8 | (uint8_t)bytes[1];
}

static struct str wire(const struct ip_addr *addr)
{
    return (struct str){(const char *)ip_wire(addr), ip_wire_size(addr)};
}

static unsigned sum16(unsigned sum, struct str bytes)
{
    for (size_t i = 0; i < bytes.len; i++)
        sum += (unsigned)(uint8_t)bytes.p[i] << (i % 2 ? 0 : 8);
    while (sum > 0xffff)
        sum = (sum & 0xffff) + (sum >> 16);
    return sum;
}

static unsigned udp_sum(const struct endpoint *from, const struct endpoint *to, struct str datagram)
{
    return sum16(sum16(sum16(17 + (unsigned)datagram.len, wire(&from->addr)), wire(&to->addr)),
                 datagram);
}

static void set16(GString *bytes, size_t at, unsigned value)
{
    bytes->str[at] = (char)(value >> 8);
    bytes->str[at + 1] = (char)value;
}

static void add_ip(GString *frame, const struct datagram_spec *spec, size_t len, size_t offset,
                   bool more)
{
    bool v4 = ip_is_v4(&spec->from.addr);
    bool fragment = offset || more;

    add16(frame, v4 ? 0x0800 : 0x86dd);
    size_t start = frame->len;
    const size_t words[2][6] = {
        {0x6000, 0, len + (fragment ? 8 : 0), (fragment ? 44 : 17) << 8 | 64},
        {0x4500, len + 20, spec->id, offset / 8 | more << 13, 64 << 8 | 17, 0}};
    for (int i = 0; i < (v4 ? 6 : 4); i++)
        add16(frame, words[v4][i]);
    append(frame, wire(&spec->from.addr));
    append(frame, wire(&spec->to.addr));
    if (v4) {
        set16(frame, start + 10, ~sum16(0, (struct str){frame->str + start, 20}));
    } else if (fragment) {
        add16(frame, 17 << 8);
        add16(frame, offset | more);
        add16(frame, 0);
        add16(frame, spec->id);
    }
}

static void free_frame(void *frame)
{
    text_free(frame);
}

GPtrArray *frames_build(const struct datagram_spec *spec, struct str payload, size_t mtu)
{
    GPtrArray *frames = g_ptr_array_new_with_free_func(free_frame);
    g_autoptr(GString) udp = g_string_new(NULL);
    bool v4 = ip_is_v4(&spec->from.addr);

    add16(udp, spec->from.port);
    add16(udp, spec->to.port);
    add16(udp, payload.len + 8);
    add16(udp, 0);
    append(udp, payload);
    unsigned sum = udp_sum(&spec->from, &spec->to, text_of(udp));
    set16(udp, 6, spec->no_checksum ? 0 : sum == 0xffff ? sum : ~sum);

    size_t step = udp->len + (v4 ? 20 : 40) <= mtu ? udp->len : (mtu - (v4 ? 20 : 48)) / 8 * 8;
    for (size_t offset = 0; offset < udp->len; offset += step) {
        size_t len = MIN(step, udp->len - offset);
        GString *frame = text_copy(STR("\2\0\0\0\0\1"));
        append(frame, (struct str){(const char *)PEER_MAC, sizeof(PEER_MAC)});
        for (unsigned i = 0; i < spec->vlans; i++) {
            add16(frame, i + 1 < spec->vlans ? 0x88a8 : 0x8100);
            add16(frame, 100 + i);
        }
        add_ip(frame, spec, len, offset, offset + len < udp->len);
        append(frame, (struct str){udp->str + offset, len});
        while (frame->len < 60)
            g_string_append_c(frame, 'p');
        g_ptr_array_add(frames, frame);
    }
    return frames;
}

bool frame_view_read(struct str frame, struct frame_view *view)
{
    struct str ip = str_skip(frame, 12);

    *view = (struct frame_view){0};
    for (; get16(ip.p) == 0x8100 || get16(ip.p) == 0x88a8; ip = str_skip(ip, 4))
        view->vlans++;
    bool v4 = get16(ip.p) == 0x0800;
    ip = str_skip(ip, 2);
    view->from.addr = ip_from_wire(ip.p + (v4 ? 12 : 8), v4);
    view->to.addr = ip_from_wire(ip.p + (v4 ? 16 : 24), v4);
    view->ip_size = v4 ? get16(ip.p + 2) : 40 + get16(ip.p + 4);
    bool fragment_header = !v4 && ip.p[6] == 44;
    unsigned place = v4 ? get16(ip.p + 6) : fragment_header ? get16(ip.p + 42) : 0;
    view->offset = v4 ? (place & 0x1fff) * 8 : place & ~7U;
    view->more = place & (v4 ? 0x2000 : 1);
    view->data = str_skip(ip, v4 ? 20 : fragment_header ? 48 : 40);
    if (!view->offset) {
        view->from.port = (uint16_t)get16(view->data.p);
        view->to.port = (uint16_t)get16(view->data.p + 2);
    }
    return view->ip_size == ip.len &&
           ip.p[v4                ? 9
                : fragment_header ? 40
                                  : 6] == 17 &&
           (!v4 || sum16(0, (struct str){ip.p, 20}) == 0xffff);
}

bool udp_is_sound(const struct frame_view *view, struct str datagram)
{
    return get16(datagram.p + 4) == datagram.len &&
           udp_sum(&view->from, &view->to, datagram) == 0xffff;
}
