#include "control/admission/management/demand.h"

#include "dataplane/sip/fields.h"
#include "dataplane/sip/mime.h"
#include "dataplane/sip/size.h"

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

static const char *read_line(struct descriptor line, struct demand *demand)
{
    if (line.key == 'b' && !memchr(line.value.p, ':', line.value.len) && !demand->stated) {
        demand->stated = true;
        if (!rates_read(line.value, &demand->rates))
            return "b= must be a rate, a peak and a burst, in kbit/s";
    }
    if (line.key == 'f' && !str_to_u32(line.value, &demand->rank))
        return "f= must be a whole number";
    /* With more than one figure, it is the repeat time of ordinary SDP. */
    if (line.key == 'r' && !str_to_u32(line.value, &demand->resource_class))
        demand->resource_class = 0;
    if (line.key == 'i')
        read_instance(line.value, STR(" of "), demand);
    if (line.key == 'a' &&
        (str_eq(line.value, STR("recvonly")) || str_eq(line.value, STR("inactive"))))
        demand->sends_nothing = true;
    if (line.key == 'm' && demand->direction == ONE_WAY && !demand->only_sends)
        demand->direction = TWO_WAY_IF_POSSIBLE;
    if (line.key == 'a' && str_eq(line.value, STR("sendrecv")))
        demand->direction = TWO_WAY;
    if (line.key == 'a' && str_eq(line.value, STR("sendonly")) && demand->direction != TWO_WAY) {
        demand->only_sends |= demand->direction == ONE_WAY;
        demand->direction = ONE_WAY;
    }
    return NULL;
}

const char *demand_read(const struct sip_msg *msg, const struct sdp_defaults *defaults,
                        struct demand *demand)
{
    bool is_sdp = mime_is(sip_value(msg, SIP_H_CONTENT_TYPE), STR("application/sdp"));
    struct str rest = is_sdp ? msg->body : STR_NONE;

    *demand = (struct demand){.rank = 1};
    for (struct descriptor line = {0}; descriptor_next(&rest, &line);) {
        const char *cause = read_line(line, demand);
        if (cause)
            return cause;
    }
    read_instance(msg->to.tag, STR("("), demand);
    if (!demand->stated) {
        struct sdp_rate media = sdp_rate_of(msg, defaults);
        demand->stated = media.present && media.active;
        demand->rates.rate = demand->stated ? sdp_total(&media) : defaults->other;
    }
    return NULL;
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
    g_string_append_printf(out, "v=0\r\no=- 1 1 IN IP4 %s\r\ns=-\r\ni=%u of %u\r\n", domain,
                           demand->instance, demand->total);
    append_rates(out, 'b', demand->rates);
    g_string_append_printf(out, "f=%u\r\n", demand->rank);
    if (demand->resource_class)
        g_string_append_printf(out, "r=%u\r\n", demand->resource_class);
    if (demand->direction != ONE_WAY)
        g_string_append(out, "a=sendrecv\r\n");
}
