#include "control/admission/management/demand.h"

#include "dataplane/sip/fields.h"
#include "dataplane/sip/size.h"

/* What a direction attribute says of its writer (RFC 4566 §6). */
enum media_flow {
    SENDS = 1 << 0,
    RECEIVES = 1 << 1,
};

struct media_flows {
    unsigned session, stream;
    unsigned all; /* of the streams that have a port */
    bool has_media, has_port;
};

/* "2(4)" in a To tag, or "2 of 4" in the SDP. */
static void read_instance(struct str text, struct str between, struct demand *demand)
{
    uint32_t instance;
    const char *p = text.len ? read_u32(text.p, str_end(text), &instance) : NULL;

    if (p && str_starts(str_range(p, str_end(text)), between)) {
        demand->instance = instance;
        demand->total = str_leading_u32(str_range(p + between.len, str_end(text)), 0);
    }
}

static void end_stream(struct media_flows *flows)
{
    flows->all |= flows->has_port ? flows->stream : 0;
}

static void begin_stream(struct media_flows *flows, struct str media)
{
    end_stream(flows);
    str_cut(&media, ' ');
    flows->has_media = true;
    flows->has_port = str_leading_u32(media, 1) != 0;
    flows->stream = flows->session;
}

static void read_attribute(struct media_flows *flows, struct str attribute, struct demand *demand)
{
    static const char *const names[] = {"inactive", [SENDS] = "sendonly", [RECEIVES] = "recvonly",
                                        [SENDS | RECEIVES] = "sendrecv"};

    for (unsigned flow = 0; flow < ARRAY_SIZE(names); flow++) {
        if (!str_eq(attribute, str_of(names[flow])))
            continue;
        *(flows->has_media ? &flows->stream : &flows->session) = flow;
        if (!flows->has_media && flow == (SENDS | RECEIVES))
            demand->direction = TWO_WAY;
    }
}

/* The rate itself is read as a call's is. */
static const char *read_line(struct descriptor line, struct demand *demand)
{
    struct rates rates;

    if (line.key == 'b' && !memchr(line.value.p, ':', line.value.len)) {
        if (!rates_read(line.value, &rates))
            return "b= must be a rate, a peak and a burst, in kbit/s";
        demand->rates.peak = MAX(demand->rates.peak, rates.peak);
        demand->rates.burst = MAX(demand->rates.burst, rates.burst);
    }
    if (line.key == 'f' && !str_to_u32(line.value, &demand->rank))
        return "f= must be a whole number";
    /* With more than one figure, it is the repeat time of ordinary SDP. */
    if (line.key == 'r' && str_to_u32(line.value, &rates.rate))
        demand->resource_class = rates.rate;
    if (line.key == 'i')
        read_instance(line.value, STR(" of "), demand);
    return NULL;
}

const char *demand_read_sdp(struct str sdp, const struct sdp_defaults *defaults,
                            struct demand *demand, unsigned *bad_line)
{
    struct sdp_rate rate = sdp_read_rate(sdp, defaults);
    struct media_flows flows = {.session = SENDS | RECEIVES};

    *demand = (struct demand){.rates.rate = rate.present ? sdp_total(&rate) : defaults->other,
                              .stated = rate.present,
                              .rank = 1};
    for (struct descriptor line = {0}; descriptor_next(&sdp, &line);) {
        const char *cause = read_line(line, demand);
        *bad_line = line.line;
        if (cause)
            return cause;
        if (line.key == 'm')
            begin_stream(&flows, line.value);
        else if (line.key == 'a')
            read_attribute(&flows, line.value, demand);
    }
    end_stream(&flows);
    demand->sends_nothing = !((flows.has_media ? flows.all : flows.session) & SENDS);
    /* Appendix A. A stream that is on hold keeps its room, as in an ordinary call. */
    if (demand->direction == ONE_WAY && flows.has_media && flows.all != SENDS)
        demand->direction = TWO_WAY_IF_POSSIBLE;
    return NULL;
}

const char *demand_read(const struct sip_msg *msg, const struct sdp_defaults *defaults,
                        struct demand *demand)
{
    const char *cause = demand_read_sdp(sdp_of(msg), defaults, demand, &(unsigned){0});

    read_instance(msg->to.tag, STR("("), demand);
    return cause;
}

uint32_t session_expires(const struct sip_msg *msg)
{
    uint32_t least = 0;

    for (struct sip_field field = {0}; sip_next_line(msg, SIP_H_SESSION_EXPIRES, &field);)
        least = sip_tighter(least, str_leading_u32(sip_field_value(msg, field), 0));
    return least;
}

void append_demand(GString *out, const struct demand *demand, const char *domain)
{
    g_string_append_printf(out, "v=0\r\no=- 1 1 IN IP4 %s\r\ns=-\r\n", domain);
    if (demand->total)
        g_string_append_printf(out, "i=%u of %u\r\n", demand->instance, demand->total);
    append_rates(out, 'b', demand->rates);
    if (demand->total)
        g_string_append_printf(out, "f=%u\r\n", demand->rank);
    if (demand->resource_class)
        g_string_append_printf(out, "r=%u\r\n", demand->resource_class);
    if (demand->direction == TWO_WAY)
        g_string_append(out, "a=sendrecv\r\n");
    else if (demand->direction == TWO_WAY_IF_POSSIBLE)
        g_string_append(out, "m=application 9 udp *\r\n");
}
