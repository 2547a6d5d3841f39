/* The report as JSON. One list goes straight out; the others wait in temporary files. */
#include <errno.h>
#include <unistd.h>

#include "control/base/json.h"
#include "control/ctl/audit/input.h"
#include "control/ctl/audit/report.h"
#include "dataplane/api/log.h"

#define LARGEST_HEADERS 3
#define LARGEST_SHARES 20
#define OPENING "{\n  \"oversized\": ["

struct list {
    FILE *file;
    uint64_t rows;
};

struct json_report {
    struct report report;
    struct list oversized, at_risk, incomplete;
    int error; /* of a temporary file */
};

static FILE *open_spool(void)
{
    g_autofree char *path = g_build_filename(g_get_tmp_dir(), "sipweir-audit-XXXXXX", NULL);
    int fd = g_mkstemp(path);

    if (fd < 0)
        return NULL;
    unlink(path);
    return fdopen(fd, "w+");
}

/* Takes the row. */
static void add_row(struct json_report *json, struct list *list, json_t *row)
{
    g_autofree char *text = json_dumps(row, 0);

    json_decref(row);
    if (list->file == stdout) {
        progress_clear();
        printf("%s\n    %s", list->rows++ ? "," : OPENING, text);
    } else if (!json->error) {
        if (!list->file)
            list->file = open_spool();
        if (!list->file || fprintf(list->file, "%s\n    %s", list->rows++ ? "," : "", text) < 0)
            json->error = errno;
    }
}

/* `port` is 0 if it is not known. */
static json_t *address(const struct ip_addr *addr, uint16_t port)
{
    char text[IP_TEXT_SIZE];

    return port ? json_endpoint(addr, port) : json_string(ip_format_host(addr, text).p);
}

static json_t *largest_headers(const struct breakdown *breakdown)
{
    json_t *list = json_array();

    for (size_t i = 0; i < breakdown->count && json_array_size(list) < LARGEST_HEADERS; i++)
        if (!breakdown->shares[i].is_body)
            json_array_append_new(list, json_pack("{ss sI}", "name", breakdown->shares[i].name,
                                                  "size", (json_int_t)breakdown->shares[i].bytes));
    return list;
}

static void set_number(json_t *object, const char *key, uint64_t value)
{
    json_object_set_new(object, key, json_integer((json_int_t)value));
}

static json_t *file_of(const struct report *report, uint64_t frame)
{
    return json_printable(str_of(report->files[FRAME_FILE(frame)]));
}

static void add_finding(struct report *report, const struct finding *finding)
{
    struct json_report *json = (struct json_report *)report;
    const struct sighting *sighting = finding->sighting;
    const struct ends *ends = &sighting->ends;
    json_t *row = json_object(), *remedies = json_array();
    char label[LABEL_SIZE];

    for (enum sip_remedy remedy = SIP_REMEDY_COMPACT; remedy < SIP_REMEDY_COUNT; remedy++)
        if (finding->remedies & REMEDY_BIT(remedy))
            json_array_append_new(remedies, json_string(sip_remedy_name(remedy)));
    set_number(row, "frame", FRAME_NUMBER(sighting->frame));
    json_object_set_new(row, "file", file_of(report, sighting->frame));
    json_object_set_new(row, "call_id", json_printable(finding->msg.call_id));
    set_number(row, "size", sighting->bytes.len);
    set_number(row, "limit", finding->limit);
    set_number(row, "size_after", finding->after);
    json_object_update_new(
        row, json_pack("{ss ss ss so so si sb so sI so}", "limit_from", finding_limit_name(finding),
                       "message", finding_label(finding, label), "transport",
                       sighting->transport == SIP_UDP ? "udp" : "tcp", "source",
                       address(&ends->from, ends->from_port), "destination",
                       address(&ends->to, ends->to_port), "fragments", (int)sighting->fragments,
                       "malformed", finding->malformed, "largest_headers",
                       largest_headers(&finding->breakdown), "body_size", (json_int_t)finding->body,
                       "remedies", remedies));
    add_row(json, finding->standing == OVERSIZED ? &json->oversized : &json->at_risk, row);
}

static void add_loss(struct report *report, const struct remnant *remnant,
                     const struct finding *start)
{
    struct json_report *json = (struct json_report *)report;
    const struct packet *packet = &remnant->packet;
    const struct ends *ends = start ? &start->sighting->ends : &packet->ends;
    json_t *missing = json_array();
    char label[LABEL_SIZE];

    for (uint32_t i = 0; i < remnant->hole_count; i++) {
        struct hole hole = remnant->holes[i];
        json_array_append_new(missing,
                              json_pack("{si so?}", "offset", (int)hole.start, "length",
                                        hole.end ? json_integer(hole.end - hole.start) : NULL));
    }
    add_row(json, &json->incomplete,
            json_pack("{sI so so? so? ss? so so sI si so}", "frame",
                      (json_int_t)FRAME_NUMBER(packet->frame), "file",
                      file_of(report, packet->frame), "call_id",
                      start ? json_printable(start->msg.call_id) : NULL, "size",
                      start ? json_integer((json_int_t)start->sighting->bytes.len) : NULL,
                      "message", start ? finding_label(start, label) : NULL, "source",
                      address(&ends->from, ends->from_port), "destination",
                      address(&ends->to, ends->to_port), "ip_id", (json_int_t)packet->fragment_id,
                      "fragments", (int)packet->fragments, "missing", missing));
}

static void end_list(const struct list *list)
{
    fputs(list->rows ? "\n  ]" : "]", stdout);
}

static void print_spooled(struct json_report *json, const char *key, const struct list *list)
{
    char buffer[BUFSIZ];

    printf(",\n  \"%s\": [", key);
    if (list->file && !json->error) {
        if (fseek(list->file, 0, SEEK_SET) != 0)
            json->error = errno;
        for (size_t got; !json->error && (got = fread(buffer, 1, sizeof(buffer), list->file));)
            fwrite(buffer, 1, got, stdout);
        if (ferror(list->file))
            json->error = errno;
    }
    end_list(list);
}

static json_t *describe_census(const struct census *census)
{
    json_t *protocols = json_object(), *encapsulations = json_object();

    for (size_t i = 0; i < PROTOCOL_COUNT; i++)
        set_number(protocols, protocol_names[i].key, census->protocols[i].frames);
    for (size_t i = 0; i < ENCAPSULATION_COUNT; i++)
        set_number(encapsulations, encapsulation_names[i].key, census->encapsulations[i]);
    return json_pack("{soso}", "protocols", protocols, "encapsulations", encapsulations);
}

static json_t *describe_totals(const struct totals *totals)
{
    json_t *all = json_object(), *remedies = json_object(), *breakdown = json_array();

    set_number(all, "messages", totals->messages);
    set_number(all, "udp", totals->messages - totals->over_tcp);
    set_number(all, "tcp", totals->over_tcp);
    set_number(all, "malformed", totals->malformed);
    set_number(all, "reassembled", totals->reassembled);
    set_number(all, "largest", totals->largest);
    set_number(all, "frames", totals->frames);
    set_number(all, "cut_frames", totals->cut_frames);
    set_number(all, "unread_frames", totals->unread_frames);
    set_number(all, "fragments", totals->fragments.seen);
    set_number(all, "duplicate_fragments", totals->fragments.duplicates);
    set_number(all, "tcp_gaps", totals->streams.gaps);
    set_number(all, "tcp_unfinished", totals->streams.unfinished);
    json_object_update_new(all, describe_census(&totals->census));
    set_number(all, "files", totals->files);
    set_number(all, "passes", totals->passes.count);
    set_number(all, "between", totals->passes.between);
    set_number(all, "mtu", totals->mtu);
    json_object_set_new(all, "max_size",
                        totals->max_size ? json_integer(totals->max_size) : json_null());
    json_object_set_new(all, "cut_short", json_boolean(totals->end != CAPTURE_WHOLE));
    for (enum sip_remedy remedy = 0; remedy < SIP_REMEDY_COUNT; remedy++)
        set_number(remedies, sip_remedy_name(remedy), totals->remedies[remedy]);
    json_object_set_new(all, "remedies", remedies);
    for (size_t i = 0; i < MIN(totals->breakdown.count, LARGEST_SHARES); i++) {
        const struct share *share = &totals->breakdown.shares[i];
        json_array_append_new(breakdown, json_pack("{ss sI sI}", share->is_body ? "body" : "header",
                                                   share->name, "bytes", (json_int_t)share->bytes,
                                                   "messages", (json_int_t)share->messages));
    }
    json_object_set_new(all, "space", breakdown);
    return all;
}

static void print_rest(struct json_report *json, const struct totals *totals)
{
    json_t *all = describe_totals(totals), *value;
    const char *key;

    if (!json->oversized.rows)
        fputs(OPENING, stdout);
    end_list(&json->oversized);
    print_spooled(json, "at_risk", &json->at_risk);
    print_spooled(json, "incomplete", &json->incomplete);
    json_object_foreach(all, key, value) {
        printf(",\n  \"%s\": ", key);
        json_dumpf(value, stdout, JSON_ENCODE_ANY);
    }
    puts("\n}");
    json_decref(all);
}

static bool end(struct report *report, const struct totals *totals)
{
    struct json_report *json = (struct json_report *)report;

    if (totals)
        print_rest(json, totals);
    int error = json->error;
    if (error)
        log_line("cannot keep a list in %s: %s; set TMPDIR to another place", g_get_tmp_dir(),
                 g_strerror(error));
    if (json->at_risk.file)
        fclose(json->at_risk.file);
    if (json->incomplete.file)
        fclose(json->incomplete.file);
    g_free(json);
    return !error;
}

struct report *report_as_json(const char *const *files)
{
    struct json_report *json = g_new(struct json_report, 1);

    *json = (struct json_report){{add_finding, add_loss, end, files}, .oversized.file = stdout};
    return &json->report;
}
