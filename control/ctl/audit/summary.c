/* The report for a person: the totals, and the worst few of each list. */
#include <inttypes.h>
#include <stdio.h>

#include "control/base/text.h"
#include "control/ctl/audit/grid.h"
#include "control/ctl/audit/report.h"

#define ROWS 8
#define SHARES 5
#define BAR "####################"
/* The arguments for a COUNTED. */
#define COUNTED "%" PRIu64 " %s%s"
#define COUNT(number, noun) (uint64_t)(number), noun, (number) == 1 ? "" : "s"

struct summary {
    struct report report;
    struct grid findings[FITS]; /* by standing */
    struct grid losses;
};

static const char *const finding_headings[] = {
    ">FRAME", "MESSAGE", ">SIZE", ">AFTER", ">LIMIT", "LARGEST PART", "REMEDIES", "CALL-ID", NULL};
static const char *const loss_headings[] = {">FRAME",        "MESSAGE", ">SIZE", "FROM",
                                            "MISSING BYTES", "CALL-ID", NULL};

/* With several files it is FILE:FRAME, and the files are numbered from 1. */
static GString *start_row(const struct report *report, uint64_t frame)
{
    GString *row = g_string_new(NULL);

    if (report->files[1])
        g_string_printf(row, "%zu:", FRAME_FILE(frame) + 1);
    g_string_append_printf(row, "%" PRIu64 "\t", FRAME_NUMBER(frame));
    return row;
}

static void add_finding(struct report *report, const struct finding *finding)
{
    struct grid *grid = &((struct summary *)report)->findings[finding->standing];
    const struct sighting *sighting = finding->sighting;
    const struct share *part = finding->breakdown.shares;
    size_t size = finding->standing == OVERSIZED ? sighting->bytes.len : finding->after;
    int64_t excess = (int64_t)size - finding->limit;
    char label[LABEL_SIZE];

    if (!grid_wants(grid, excess))
        return;
    g_autofree char *call_id = text_printable(finding->msg.call_id);
    GString *row = start_row(report, sighting->frame);

    g_string_append_printf(row, "%s\t%zu\t%zu\t%u\t", finding_label(finding, label),
                           sighting->bytes.len, finding->after, finding->limit);
    /* Where the headers are cut, the largest may be among the rest. */
    if (finding->breakdown.count && (finding->msg.body.p || part->is_body))
        g_string_append_printf(row, "%.14s %" PRIu64 "\t", part->is_body ? "body" : part->name,
                               part->bytes);
    else
        g_string_append(row, "?\t");
    for (enum sip_remedy remedy = SIP_REMEDY_COMPACT; remedy < SIP_REMEDY_COUNT; remedy++)
        if (finding->remedies & REMEDY_BIT(remedy))
            g_string_append_printf(row, "%s%s", row->str[row->len - 1] == '\t' ? "" : " ",
                                   sip_remedy_name(remedy));
    if (!finding->remedies)
        g_string_append(row, finding->malformed ? "none: malformed" : "none");
    g_string_append_printf(row, "\t%s", call_id);
    grid_add(grid, excess, g_string_free(row, FALSE));
}

static void add_loss(struct report *report, const struct remnant *remnant,
                     const struct finding *start)
{
    struct grid *grid = &((struct summary *)report)->losses;
    int64_t rank = -(int64_t)remnant->packet.frame;
    char label[LABEL_SIZE], from[IP_TEXT_SIZE];

    if (!grid_wants(grid, rank))
        return;
    g_autofree char *call_id = text_printable(start ? start->msg.call_id : STR("?"));
    GString *row = start_row(report, remnant->packet.frame);

    if (start)
        g_string_append_printf(row, "%s\t%zu", finding_label(start, label),
                               start->sighting->bytes.len);
    else
        g_string_append(row, "?\t?");
    ip_format(&remnant->packet.ends.from, from);
    g_string_append_printf(row, "\t%s\t%u to ", from, remnant->holes[0].start);
    if (remnant->holes[0].end)
        g_string_append_printf(row, "%u", remnant->holes[0].end - 1);
    else
        g_string_append(row, "the end");
    g_string_append_printf(row, "%s\t%s", remnant->hole_count > 1 ? ", and more" : "", call_id);
    grid_add(grid, rank, g_string_free(row, FALSE));
}

static void print_census(const struct census *census)
{
    struct grid grid;

    grid_init(&grid, (const char *const[]){">FRAMES", "PROTOCOL", "PORT", NULL}, PROTOCOL_COUNT);
    for (size_t i = 0; i < PROTOCOL_COUNT; i++) {
        const struct tally *tally = &census->protocols[i];
        g_autofree char *port =
            tally->port
                ? g_strdup_printf("%u%s", tally->port, tally->has_other_ports ? " and others" : "")
                : g_strdup("-");
        if (tally->frames)
            grid_add(&grid, (int64_t)tally->frames,
                     g_strdup_printf("%" PRIu64 "\t%s\t%s", tally->frames, protocol_names[i].name,
                                     port));
    }
    if (grid.rows->len) {
        puts("\nWhat the capture has");
        grid_print(&grid);
    }
    grid_end(&grid);
    for (size_t i = 0; i < PROTOCOL_COUNT; i++)
        if (census->protocols[i].frames && protocol_names[i].hint)
            printf("\n%s\n", protocol_names[i].hint);
}

static void print_passes(struct passes passes)
{
    if (passes.count < 2)
        return;
    printf("Each request but REGISTER passes sipweir %u times. ", passes.count);
    if (passes.between)
        printf("The server between adds %u bytes.\n", passes.between);
    else
        puts("Give --between for what the server adds.");
}

static void print_overview(const struct totals *totals)
{
    const uint64_t *standings = totals->standings;
    int width = g_snprintf(NULL, 0, "%" PRIu64, MAX(totals->messages, totals->incomplete));

    if (!totals->messages) {
        printf("No whole SIP message in " COUNTED ".\n", COUNT(totals->frames, "frame"));
        print_census(&totals->census);
        return;
    }
    printf(COUNTED " (%" PRIu64 " UDP, %" PRIu64 " TCP) in " COUNTED ", against MTU %u bytes",
           COUNT(totals->messages, "SIP message"), totals->messages - totals->over_tcp,
           totals->over_tcp, COUNT(totals->frames, "frame"), totals->mtu);
    if (totals->max_size)
        printf(" and max-size %u bytes", totals->max_size);
    putchar('\n');
    print_passes(totals->passes);
    if (standings[FITS] == totals->messages && !totals->incomplete) {
        printf("All fit, also with sipweir's headers. The largest has %zu bytes.\n",
               totals->largest);
        return;
    }
    printf("  %*" PRIu64 " over the limit\n", width, standings[OVERSIZED]);
    printf("  %*" PRIu64 " at risk: within the limit now, but not after sipweir adds its headers\n",
           width, standings[AT_RISK]);
    printf("  %*" PRIu64 " more that the capture has only in part: fragments are missing\n", width,
           totals->incomplete);
}

static void print_list(const char *title, const char *which, const struct grid *grid,
                       uint64_t count)
{
    if (!count)
        return;
    printf("\n%s", title);
    if (grid->rows->len < count)
        printf(" (the %s %u of %" PRIu64 "; --json lists all)", which, grid->rows->len, count);
    putchar('\n');
    grid_print(grid);
}

static void print_space(const struct totals *totals, uint64_t unfit)
{
    struct grid grid;

    if (!totals->breakdown.count)
        return;
    grid_init(&grid, (const char *const[]){"PART", ">MESSAGES", ">BYTES EACH", ">SHARE", "", NULL},
              SHARES);
    for (size_t i = 0; i < MIN(totals->breakdown.count, SHARES); i++) {
        const struct share *share = &totals->breakdown.shares[i];
        int percent = (int)((share->bytes * 100 + totals->unfit_bytes / 2) / totals->unfit_bytes);
        grid_add(&grid, 0,
                 g_strdup_printf("%s%s\t%" PRIu64 "\t%" PRIu64 "\t%d%%\t%.*s",
                                 share->is_body ? "body: " : "", share->name, share->messages,
                                 share->bytes / share->messages, percent, (percent + 2) / 5, BAR));
    }
    printf("\nWhat takes the space in the " COUNTED " over the limit or at risk\n",
           COUNT(unfit, "message"));
    grid_print(&grid);
    grid_end(&grid);
}

static void print_remedies(const struct totals *totals, uint64_t unfit)
{
    static const char *const notes[SIP_REMEDY_COUNT] = {
        [SIP_REMEDY_NONE] = "no remedy is enough: the sender must send less",
        [SIP_REMEDY_COMPACT] = "short header names; needs nothing of the peer",
        [SIP_REMEDY_TCP] = "needs a peer that listens on TCP",
        [SIP_REMEDY_INDIRECT] = "sends the body as a URL; needs a target that fetches it",
        [SIP_REMEDY_FRAGMENT] = "needs a path that passes IP fragments",
    };
    int width = g_snprintf(NULL, 0, "%" PRIu64, unfit);

    puts("\nHow many of them each remedy would get through");
    for (unsigned i = 1; i <= SIP_REMEDY_COUNT; i++) {
        enum sip_remedy remedy = i % SIP_REMEDY_COUNT;
        if (remedy || totals->remedies[remedy])
            printf("  %-8s  %*" PRIu64 " of %" PRIu64 "  %s\n", sip_remedy_name(remedy), width,
                   totals->remedies[remedy], unfit, notes[remedy]);
    }
}

static void print_notes(const struct totals *totals)
{
    const struct {
        uint64_t count;
        const char *noun, *text;
    } notes[] = {
        {totals->reassembled, "message", "came in IP fragments"},
        {totals->fragments.duplicates, "fragment", "came twice"},
        {totals->malformed, "message", "had malformed SIP"},
        {totals->cut_frames, "frame", "cut by the snap length: sizes are from the IP headers"},
        {totals->unread_frames, "frame", "skipped, for a link type that audit does not read"},
        {totals->streams.gaps, "gap", "in TCP streams, where messages may be missing"},
        {totals->streams.unfinished, "message", "over TCP had no end in the capture"},
        {totals->messages ? totals->census.protocols[PROTOCOL_TLS].frames : 0, "frame",
         "had TLS, which cannot be read"},
    };
    const char *title = "\nAlso\n";

    for (size_t i = 0; i < ARRAY_SIZE(notes); i++) {
        if (!notes[i].count)
            continue;
        printf("%s  " COUNTED " %s\n", title, COUNT(notes[i].count, notes[i].noun), notes[i].text);
        title = "";
    }
    for (size_t i = 0; i < ENCAPSULATION_COUNT; i++) {
        uint64_t count = totals->census.encapsulations[i];
        if (!count)
            continue;
        printf("%s  " COUNTED " came in %s\n", title, COUNT(count, "frame"),
               encapsulation_names[i].name);
        title = "";
    }
}

static void print_files(const char *const *files)
{
    puts("\nFRAME is one of these files, and the frame's number in it");
    for (size_t i = 0; files[i]; i++) {
        g_autofree char *name = text_printable(str_of(files[i]));
        printf("  %zu  %s\n", i + 1, name);
    }
}

static void print_all(const struct summary *summary, const struct totals *totals)
{
    uint64_t unfit = totals->standings[OVERSIZED] + totals->standings[AT_RISK];

    print_overview(totals);
    print_list("Over the limit", "worst", &summary->findings[OVERSIZED],
               totals->standings[OVERSIZED]);
    print_list("At risk", "worst", &summary->findings[AT_RISK], totals->standings[AT_RISK]);
    if (unfit) {
        puts("\nSizes are in bytes: SIZE as captured, and AFTER as it would leave sipweir.");
        print_space(totals, unfit);
        print_remedies(totals, unfit);
    }
    print_list("Missing fragments", "first", &summary->losses, totals->incomplete);
    if (totals->incomplete)
        puts("\nA capture filter such as `port 5060` also leaves out all fragments but the first.");
    if (summary->report.files[1] && (unfit || totals->incomplete))
        print_files(summary->report.files);
    print_notes(totals);
}

static bool end(struct report *report, const struct totals *totals)
{
    struct summary *summary = (struct summary *)report;

    if (totals)
        print_all(summary, totals);
    grid_end(&summary->findings[OVERSIZED]);
    grid_end(&summary->findings[AT_RISK]);
    grid_end(&summary->losses);
    g_free(summary);
    return true;
}

struct report *report_as_summary(const char *const *files)
{
    struct summary *summary = g_new(struct summary, 1);

    summary->report = (struct report){add_finding, add_loss, end, files};
    grid_init(&summary->findings[OVERSIZED], finding_headings, ROWS);
    grid_init(&summary->findings[AT_RISK], finding_headings, ROWS);
    grid_init(&summary->losses, loss_headings, ROWS);
    /* Retransmissions would crowd out the rest. */
    summary->findings[OVERSIZED].drops_repeats = summary->findings[AT_RISK].drops_repeats = true;
    return &summary->report;
}
