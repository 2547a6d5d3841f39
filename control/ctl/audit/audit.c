#include "control/ctl/audit/audit.h"

#include <netinet/in.h>
#include <pcap/pcap.h>
#include <stdio.h>

#include "control/ctl/audit/hep_reader.h"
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
    int64_t second; /* of the last frame */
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
        if (!layers_open_udp(&packet, &sighting))
            return;
        hep_open(&sighting);
        if (!finding_read(&start, &sighting))
            return;
    } else if (packet.protocol != IPPROTO_UDP && packet.protocol != IPPROTO_GRE) {
        return;
    }
    audit->totals.incomplete++;
    audit->report->add_loss(audit->report, remnant, has_start ? &start : NULL);
}

static enum protocol take_payload(struct audit *audit, struct packet *packet)
{
    struct sighting datagram;
    struct tcp_header tcp;
    bool is_hep = false;

    if (layers_open_udp(packet, &datagram)) {
        is_hep = hep_open(&datagram);
        take_sighting(audit, &datagram);
    } else if (layers_open_tcp(packet, &tcp)) {
        is_hep = streams_add(&audit->streams, packet, &tcp);
    }
    packet->within |= (uint32_t)is_hep << IN_HEP;
    return is_hep ? PROTOCOL_HEP : census_classify(packet);
}

static enum protocol take_layer(struct audit *audit, struct packet *packet, uint32_t layer)
{
    do {
        if (!layers_open_ip(layer, packet))
            return PROTOCOL_NOT_IP;
        if ((packet->more_fragments || packet->fragment_offset) &&
            !fragments_add(&audit->fragments, packet))
            return PROTOCOL_FRAGMENT;
    } while ((layer = layers_open_tunnel(packet)));
    return take_payload(audit, packet);
}

static void take_frame(struct audit *audit, struct packet *packet, int link)
{
    struct totals *totals = &audit->totals;

    audit->second = packet->second;
    totals->frames++;
    totals->cut_frames += packet->payload.held.len < packet->payload.len;
    uint32_t layer = layers_open_link(link, packet);
    if (layer == LAYER_UNKNOWN_LINK) {
        totals->unread_frames++;
        totals->unread_link = link;
        return;
    }
    enum protocol protocol = take_layer(audit, packet, layer);
    census_add(&totals->census, packet, protocol);
}

static void begin_reassembly(struct audit *audit)
{
    fragments_init(&audit->fragments, &audit->totals.fragments, take_remnant, audit);
    streams_init(&audit->streams, &audit->totals.streams, take_sighting, audit);
}

static void end_reassembly(struct audit *audit)
{
    lru_end(&audit->streams.table);
    lru_end(&audit->fragments.datagrams);
}

/* A file goes on from the one before, as those of `tcpdump -C` do, unless it starts earlier. */
static void read_frames(struct audit *audit, struct capture *capture, uint64_t file)
{
    struct packet packet;
    int link;

    for (bool first = true; !ferror(stdout) && capture_next(capture, &packet, &link);
         first = false) {
        if (first && packet.second < audit->second) {
            end_reassembly(audit);
            begin_reassembly(audit);
        }
        packet.frame |= file << FRAME_BITS;
        take_frame(audit, &packet, link);
    }
}

/* False once it has logged why the file, or a part of it, cannot be read. */
static bool read_file(struct audit *audit, const char *path, uint64_t index)
{
    const char *name = strcmp(path, "-") == 0 ? "standard input" : path;
    struct totals *totals = &audit->totals;
    uint64_t frames = totals->frames, unread = totals->unread_frames;
    struct capture *capture = capture_open(path, name);

    if (!capture)
        return false;
    read_frames(audit, capture, index);
    enum capture_end end = capture_close(capture);
    totals->end = MAX(totals->end, end);
    if (totals->frames > frames && totals->unread_frames - unread == totals->frames - frames) {
        log_line("cannot read %s: its link type is %s; capture on Ethernet, or with `-i any`", name,
                 pcap_datalink_val_to_description_or_dlt(totals->unread_link));
        return false;
    }
    totals->files++;
    return end != CAPTURE_DAMAGED;
}

int audit_run(const struct audit_options *options)
{
    const char *const *files = options->files;
    uint32_t mtu = options->mtu ? options->mtu : DEFAULT_MTU;
    struct passes passes = {MAX(options->passes, 1), options->between};
    struct audit audit = {.rules = {mtu, options->max_size, passes},
                          .totals = {mtu, options->max_size, passes},
                          .report =
                              options->json ? report_as_json(files) : report_as_summary(files)};
    struct totals *totals = &audit.totals;
    bool all_read = true;

    phones_init(&audit.rules.phones);
    begin_reassembly(&audit);
    for (size_t i = 0; files[i]; i++)
        all_read &= read_file(&audit, files[i], i);
    end_reassembly(&audit);
    lru_end(&audit.rules.phones);
    breakdown_sort(&totals->breakdown);

    bool printed = audit.report->end(audit.report, totals->files ? totals : NULL);
    if (fflush(stdout) != 0 || ferror(stdout)) {
        log_line("cannot write the report");
        return 1;
    }
    return all_read && printed ? 0 : 1;
}
