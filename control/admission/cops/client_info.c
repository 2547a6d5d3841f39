#include "control/admission/cops/client_info.h"

#include "control/config/node_name.h"

/* The node whose router or own address it is (§4.3.1); else it is a URI. */
static char *end_of(const struct config *config, struct str value)
{
    struct ip_addr wanted;
    struct endpoint at;

    if (!ip_parse(value, &wanted))
        return name_read_exact(value);
    for (guint i = 0; i < config->peers->len; i++) {
        const struct config_peer *peer = ITEM(config->peers, struct config_peer, i);
        if (parse_endpoint(peer->lsr.text ? peer->lsr.text : peer->address.text, 1, &at) &&
            ip_eq(&at.addr, &wanted))
            return name_read(str_of(peer->uri.text));
    }
    return NULL;
}

static bool read_line(const struct config *config, struct descriptor line, struct client_info *info)
{
    /* A tunnel may have no capacity, but a path must have a rate. */
    if (line.key == info->rates_key)
        return !info->has_rates &&
               (info->has_rates = rates_read(line.value, &info->demand.rates)) &&
               (info->demand.rates.rate || line.key == 'c');
    switch (line.key) {
    case 't':
        return !info->name && !memchr(line.value.p, 0, line.value.len) &&
               (info->name = text_dup(line.value));
    case 'e':
        return !info->end && (info->end = end_of(config, line.value));
    case 'r':
        return str_to_u32(line.value, &info->demand.resource_class);
    case 'l':
        return str_to_u32(line.value, &info->latency);
    case 'a':
        info->demand.direction = TWO_WAY;
        return str_eq(line.value, STR("sendrecv"));
    default:
        return line.key;
    }
}

/* draft-gibson §4.1.1. Figures that came before it stand, and else its e= line is the far end. */
static uint32_t read_sdp(const struct config *config, struct str sdp, unsigned lines_before,
                         struct client_info *info)
{
    struct demand *demand = &info->demand;
    struct demand described;
    unsigned bad_line = 0;

    info->has_sdp = true;
    if (demand_read_sdp(sdp, &config->default_rates, &described, &bad_line))
        return COPS_BAD_FORMAT | MIN(lines_before + bad_line, UINT16_MAX);
    if (!info->has_rates && (info->has_rates = described.stated && described.rates.rate))
        demand->rates = described.rates;
    demand->direction = MAX(demand->direction, described.direction);
    if (!demand->resource_class)
        demand->resource_class = described.resource_class;
    for (struct descriptor line = {0}; !info->end && descriptor_next(&sdp, &line);)
        if (line.key == 'e')
            info->end = end_of(config, line.value);
    return 0;
}

static uint32_t read_lines(const struct config *config, struct str text, struct client_info *info)
{
    struct descriptor line = {0};

    for (struct str rest = text; descriptor_next(&rest, &line); text = rest) {
        if (info->rates_key == 'b' && (line.key == 'v' || line.key == 'm'))
            return read_sdp(config, str_trim(text), line.line - 1, info);
        if (!read_line(config, line, info))
            return COPS_BAD_FORMAT | MIN(line.line, UINT16_MAX);
    }
    return 0;
}

uint32_t client_info_read(const struct config *config, const struct cops_message *request,
                          struct client_info *info)
{
    *info = (struct client_info){0};
    if (request->fault)
        return request->fault;
    if (!request->objects[COPS_CONTEXT].p)
        return COPS_OBJECT_MISSING | COPS_CONTEXT;
    uint16_t kind = (uint16_t)cops_word(request->objects[COPS_CONTEXT], 0);
    struct str text = request->objects[COPS_CLIENT_SI];

    if (kind != ASKS_FOR_PATH && kind != GIVES_TUNNEL)
        return COPS_BAD_FORMAT;
    info->rates_key = kind == GIVES_TUNNEL ? 'c' : 'b';
    /* Some clients count the padding in the length. */
    while (text.len && !text.p[text.len - 1])
        text.len--;
    uint32_t fault = read_lines(config, text, info);
    if (fault)
        return fault;
    if (!info->end || !info->has_rates)
        return COPS_NO_CLIENT_INFO | (uint32_t)(info->end ? info->rates_key : 'e');
    return kind == GIVES_TUNNEL && !info->name ? COPS_NO_CLIENT_INFO | 't' : 0;
}

void client_info_clear(struct client_info *info)
{
    g_free(info->name);
    g_free(info->end);
}
