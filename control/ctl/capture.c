#include "control/ctl/capture.h"

#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

#include "control/ctl/show.h"
#include "dataplane/api/log.h"
#include "dataplane/sip/uri.h"

#define HEP_PORT 9060
#define HEP_AGENT 2001

struct capture {
    const struct call *call;
    uint32_t left, agent;
    uint64_t seen, lost;
    bool failed;
    struct pcapng pcapng;
    int hep;
    union socket_address collector;
    socklen_t collector_size;
};

static bool read_endpoint(const char *given, uint16_t port, struct endpoint *endpoint)
{
    struct sip_host host;

    if (sip_read_host(given, given + strlen(given), &host) != given + strlen(given) ||
        !host.numeric)
        return false;
    *endpoint = (struct endpoint){host.addr, host.port ? host.port : port};
    return true;
}

static void print_line(json_t *row)
{
    json_t *received = json_object_get(row, "received");
    json_t *sent = json_object_get(row, "sent");
    json_int_t time = number(row, "time_us");
    g_autoptr(GDateTime) date = g_date_time_new_from_unix_local(time / G_USEC_PER_SEC);
    g_autofree char *clock = g_date_time_format(date, "%T");
    bool came = json_is_object(received);
    g_autofree char *size =
        number(row, "limit")
            ? g_strdup_printf("%lld/%lld", number(row, "size"), number(row, "limit"))
            : g_strdup_printf("%lld", number(came ? received : sent, "size"));

    bool is_refused = json_is_true(json_object_get(row, "refused"));

    printf("%s.%03lld  %-18s %10s  %s > %s  %s  [%s]", clock, time / 1000 % 1000,
           text(row, "verdict"), size, came ? text(received, "from") : "sipweir",
           json_is_object(sent) && !(came && is_refused) ? text(sent, "to") : "sipweir",
           text(came ? received : sent, "line"), text(row, "call_id"));
    if (is_refused && json_is_object(sent))
        printf("  REFUSED %lld: %s", number(row, "status"), text(row, "reason"));
    else if (is_refused)
        printf("  %s: %s",
               number(row, "status") && !g_str_has_prefix(text(received, "line"), "SIP/")
                   ? "REFUSED"
                   : "DROPPED",
               text(row, "reason"));
    putchar('\n');
}

static void export(struct capture *capture, json_t *row, json_t *message)
{
    gsize len = 0;
    g_autofree guchar *bytes = g_base64_decode(text(message, "bytes"), &len);
    g_autofree char *comment =
        number(row, "limit") ? g_strdup_printf("%s: size %lld, limit %lld", text(row, "verdict"),
                                               number(row, "size"), number(row, "limit"))
                             : g_strdup(text(row, "verdict"));
    struct crossing crossing = {
        (uint64_t)number(row, "time_us"), .stream = strcmp(text(message, "transport"), "UDP") != 0,
        .text = {(const char *)bytes, len}, .call_id = text(row, "call_id"), .comment = comment};

    if (!read_endpoint(text(message, "from"), 0, &crossing.from) ||
        !read_endpoint(text(message, "to"), 0, &crossing.to))
        return;
    if (capture->pcapng.file)
        pcapng_add(&capture->pcapng, &crossing);
    g_autoptr(GString) hep = capture->hep >= 0 ? hep_build(&crossing, capture->agent) : NULL;
    if (capture->hep >= 0 && (!hep || sendto(capture->hep, hep->str, hep->len, 0,
                                             &capture->collector.any, capture->collector_size) < 0))
        capture->lost++;
}

/* Only once the node has agreed, so that a refusal costs no earlier capture. */
static bool open_file(struct capture *capture, const char *name)
{
    struct stat status;

    /* It holds what was said in the calls. */
    umask(077);
    FILE *file = strcmp(name, "-") == 0 ? stdout : fopen(name, "wbe");
    if (!file) {
        log_line("cannot write %s: %s", name, g_strerror(errno));
        return false;
    }
    if (fstat(fileno(file), &status) == 0 && S_ISREG(status.st_mode))
        fchmod(fileno(file), S_IRUSR | S_IWUSR);
    pcapng_begin(&capture->pcapng, file);
    return true;
}

static bool on_row(void *argument, json_t *row)
{
    struct capture *capture = argument;
    const char *name = call_text(capture->call, "write");
    FILE *out = capture->pcapng.file ? capture->pcapng.file : stdout;

    if (json_object_get(row, "started")) {
        capture->failed = name && !open_file(capture, name);
        if (!capture->failed)
            log_line("capturing; Ctrl-C ends it");
        return !capture->failed;
    }
    capture->lost += (uint64_t)number(row, "lost");
    if (!json_object_get(row, "verdict")) {
        log_line("%" G_GUINT64_FORMAT " lost so far", capture->lost);
        return true;
    }
    capture->seen++;
    if (capture->pcapng.file || capture->hep >= 0) {
        export(capture, row, json_object_get(row, "received"));
        export(capture, row, json_object_get(row, "sent"));
    } else if (capture->call->json) {
        json_dumpf(row, stdout, 0);
        putchar('\n');
    } else {
        print_line(row);
    }
    return fflush(out) == 0 && (!capture->left || --capture->left);
}

/* Returns the exit status if it cannot, or 0. */
static int open_outputs(struct capture *capture)
{
    const char *file = call_text(capture->call, "write");
    const char *hep = call_text(capture->call, "hep");
    struct endpoint collector;

    if (hep && !read_endpoint(hep, HEP_PORT, &collector)) {
        log_line("--hep takes an IP address and perhaps a port, such as 192.0.2.9:9060");
        return EXIT_USAGE;
    }
    if (file && strcmp(file, "-") == 0 && isatty(STDOUT_FILENO)) {
        log_line("pcapng is not for a terminal; give a file, or a pipe");
        return EXIT_USAGE;
    }
    if (file || hep)
        json_object_set_new(capture->call->request, "bytes", json_true());
    if (!hep)
        return 0;
    capture->collector_size = socket_address_of(collector, &capture->collector);
    capture->hep = socket(capture->collector.any.sa_family, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (capture->hep < 0)
        log_line("cannot send to %s: %s", hep, g_strerror(errno));
    return capture->hep < 0;
}

int capture_run(const struct call *call)
{
    struct capture capture = {call, .agent = HEP_AGENT, .hep = -1};

    if (!call_number(call, "count", 1, UINT32_MAX, &capture.left) ||
        !call_number(call, "hep-id", 0, UINT32_MAX, &capture.agent))
        return EXIT_USAGE;
    int status = open_outputs(&capture);
    json_auto_t *result = status ? NULL : call_ask(call, on_row, &capture);
    if (result && !capture.failed)
        log_line("%" G_GUINT64_FORMAT " captured, %" G_GUINT64_FORMAT " lost", capture.seen,
                 capture.lost);
    g_clear_pointer(&capture.pcapng.sequences, g_hash_table_unref);
    if (capture.hep >= 0)
        close(capture.hep);
    FILE *file = capture.pcapng.file;
    if (file && file != stdout && (ferror(file) | fclose(file))) {
        log_line("cannot write %s: is the disk full?", call_text(call, "write"));
        return 1;
    }
    return status ? status : !result || capture.failed;
}
