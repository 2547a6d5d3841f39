#include "control/ctl/audit/audit.h"

#include <netinet/in.h>
#include <pcap/pcap.h>
#include <stdio.h>

#include "control/ctl/audit/phones.h"
#include "control/ctl/audit/report.h"
#include "dataplane/api/log.h"

#define DEFAULT_MTU 1500

struct audit {
    struct rules rules;
    struct totals totals;
    struct fragments fragments;
    struct streams streams;
    struct report *report;
};

static void count_unfit(struct totals *totals, const struct finding *finding)
{
    totals->unfit_bytes += finding->sighting->bytes.len;
    breakdown_add(&totals->breakdown, &finding->breakdown);
    totals->remedies[SIP_REMEDY_NONE] += !finding->remedies;
    for (enum sip_remedy remedy = SIP_REMEDY_COMPACT; remedy < SIP_REMEDY_COUNT; remedy++)
        totals->remedies[remedy] += (finding->remedies & REMEDY_BIT(remedy)) != 0;
}

static void take_sighting(void *context, const struct sighting *sighting)
{
    struct audit *audit = context;
    struct totals *totals = &audit->totals;
    struct finding finding;

    if (!finding_read(&finding, sighting))
        return;
    finding_judge(&finding, &audit->rules);
    totals->messages++;
    totals->over_tcp += sighting->transport == SIP_TCP;
    totals->malformed += finding.malformed;
    totals->reassembled += sighting->fragments > 0;
    totals->largest = MAX(totals->largest, sighting->bytes.len);
    totals->standings[finding.standing]++;
    if (finding.standing != FITS) {
        count_unfit(totals, &finding);
        audit->report->add_finding(audit->report, &finding);
    }
}

/* Takes off the tunnels, as far as the start of a datagram shows them. */
static void open_remnant(struct packet *packet)
{
    for (uint32_t layer; (layer = layers_open_tunnel(packet));)
        if (!layers_open_ip(layer, packet) || packet->fragment_offset)
            packet->protocol = IPPROTO_NONE;
}

static void take_remnant(void *context, const struct remnant *remnant)
{
    struct audit *audit = context;
    struct packet packet = remnant->packet;
    struct sighting sighting;
    struct finding start;
    bool has_start = packet.payload.held.len > 8;

    if (has_start) {
        open_remnant(&packet);
        if (!layers_open_udp(&packet, &sighting) || !finding_read(&start, &sighting))
            return;
    } else if (packet.protocol != IPPROTO_UDP && packet.protocol != IPPROTO_GRE) {
        return;
    }
    audit->totals.incomplete++;
    audit->report->add_loss(audit->report, remnant, has_start ? &start : NULL);
}

static void take_frame(struct audit *audit, struct packet *packet, int link)
{
    struct totals *totals = &audit->totals;
    struct sighting datagram;
    struct tcp_header tcp;

    totals->frames++;
    totals->cut_frames += packet->payload.held.len < packet->payload.len;
    uint32_t layer = layers_open_link(link, packet);
    if (layer == LAYER_UNKNOWN_LINK) {
        totals->unread_frames++;
        totals->unread_link = link;
        return;
    }
    do {
        if (!layers_open_ip(layer, packet))
            return;
        if ((packet->more_fragments || packet->fragment_offset) &&
            !fragments_add(&audit->fragments, packet))
            return;
    } while ((layer = layers_open_tunnel(packet)));

    if (layers_open_udp(packet, &datagram))
        take_sighting(audit, &datagram);
    else if (layers_open_tcp(packet, &tcp))
        streams_add(&audit->streams, packet, &tcp);
}

static void read_all(struct audit *audit, struct capture *capture)
{
    struct totals *totals = &audit->totals;
    struct packet packet;
    int link;

    phones_init(&audit->rules.phones);
    fragments_init(&audit->fragments, &totals->fragments, take_remnant, audit);
    streams_init(&audit->streams, &totals->streams, take_sighting, audit);
    while (!ferror(stdout) && capture_next(capture, &packet, &link))
        take_frame(audit, &packet, link);
    lru_end(&audit->streams.table);
    lru_end(&audit->fragments.datagrams);
    lru_end(&audit->rules.phones);
    breakdown_sort(&totals->breakdown);
}

int audit_run(const struct audit_options *options)
{
    const char *name = strcmp(options->file, "-") == 0 ? "standard input" : options->file;
    uint32_t mtu = options->mtu ? options->mtu : DEFAULT_MTU;
    struct capture *capture = capture_open(options->file, name);

    if (!capture)
        return 1;
    struct audit audit = {.rules = {mtu, options->max_size},
                          .totals = {mtu, options->max_size},
                          .report = options->json ? report_as_json() : report_as_summary()};
    struct totals *totals = &audit.totals;

    read_all(&audit, capture);
    totals->end = capture_close(capture);
    bool readable = !totals->frames || totals->unread_frames < totals->frames;
    if (!readable)
        log_line("cannot read %s: its link type is %s; capture on Ethernet, or with `-i any`", name,
                 pcap_datalink_val_to_description_or_dlt(totals->unread_link));
    bool printed = audit.report->end(audit.report, readable ? totals : NULL);
    if (fflush(stdout) != 0 || ferror(stdout)) {
        log_line("cannot write the report");
        return 1;
    }
    return readable && printed && totals->end != CAPTURE_DAMAGED ? 0 : 1;
}
