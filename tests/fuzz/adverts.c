/* The input's pieces are messages to a management node, which then looks for paths. */
#include "control/admission/management/demand.h"
#include "control/admission/management/paths.h"
#include "control/admission/management/topology.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/host.h"

static struct config *configs[2];

static void check_name(const char *name)
{
    g_autofree char *uri = g_strconcat("sip:", name, NULL);
    g_autofree char *again = name_read_exact(str_of(uri));

    assert(name_equal(name, again) && name_matches(name, again) && name_matches("*", name));
}

/* Returns the body as we would write it, or NULL if it is refused. */
static GString *rewrite_spans(struct str body)
{
    g_autoptr(GArray) spans = spans_new();
    g_autofree char *cause = spans_read(body, spans);
    GString *out = cause ? NULL : g_string_new(NULL);

    for (guint i = 0; out && i < spans->len; i++) {
        struct span span = *ITEM(spans, struct span, i);
        check_name(span.start);
        check_name(span.end);
        assert(span_rank(&span, span.free.rate) >= 1 && span_rank(&span, 0) <= BEST_RANK);
        assert(span_rank(&span, span.free.rate + 1) == 0);
        /* Only our own are written, and their capacity is known. */
        span.total.rate = MAX(span.total.rate, span.free.rate);
        append_span(out, &span);
    }
    return out;
}

static void check_body(struct str body)
{
    g_autoptr(GString) once = rewrite_spans(body);
    g_autoptr(GString) twice = once ? rewrite_spans(text_of(once)) : NULL;

    assert(!once || (twice && g_string_equal(once, twice)));
}

static void check_paths(const struct manager *manager, const char *to)
{
    g_autoptr(GPtrArray) paths = paths_find(manager, to, 64);

    for (guint i = 0; i < paths->len; i++) {
        const GPtrArray *route = ((struct path_choice *)paths->pdata[i])->route;
        assert(name_equal(name_at(route, (int)route->len - 1), to));
    }
}

void fuzz_start(void)
{
    configs[0] = host_config("CM0@a.example", "");
    configs[1] = host_config("AM@a.example", "");
}

void fuzz_one(struct str input)
{
    const struct sip_flow source = {ip_from_wire((uint8_t[]){192, 0, 2, 10}, true),
                                    .port = SIP_PORT};

    for (size_t i = 0; i < ARRAY_SIZE(configs); i++) {
        struct manager *manager = host_begin(configs[i]);
        for (struct str rest = input; rest.len;) {
            g_autoptr(GBytes) piece = cut_piece(&rest);
            struct sip_msg msg;
            /* A worker diverts nothing else. */
            if (sip_parse_dialect(bytes_of(piece), &msg))
                continue;
            check_body(msg.body);
            manager_receive(manager, &source, msg.text);
            host_wait(manager, T1_MS);
        }
        check_paths(manager, "AM@b.example");
        host_wait(manager, T2_MS);
        host_end(manager);
    }
}
