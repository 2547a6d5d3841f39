#include "control/ctl/commands.h"

#include "control/ctl/audit/audit.h"
#include "control/ctl/capture.h"
#include "control/ctl/complete.h"
#include "control/ctl/explain.h"
#include "control/ctl/show.h"
#include "dataplane/api/log.h"
#include "dataplane/api/run_dir.h"
#include "dataplane/sip/sdp.h"

#define COLUMNS(...)                                            \
    .options = filter_options, .columns = (const char *const[]) \
    {                                                           \
        __VA_ARGS__, NULL                                       \
    }
#define OPTIONS(...)                        \
    .options = (const struct option_spec[]) \
    {                                       \
        __VA_ARGS__,                        \
        {                                   \
            0                               \
        }                                   \
    }
#define QUANTITY(unit, least, most) \
    &(const struct quantity)        \
    {                               \
        unit, least, most           \
    }
#define BYTES(least, most) .quantity = QUANTITY(UNIT_BYTES, least, most)
#define TIME(least_ms, most_ms) .quantity = QUANTITY(UNIT_INTERVAL, least_ms, most_ms)
#define WHOLE(least, most) .quantity = QUANTITY(UNIT_NONE, least, most)
#define RATE(least) .quantity = QUANTITY(UNIT_KBITS, least, SDP_MAX_RATE - 1)
#define CAPACITY .capacity = QUANTITY(UNIT_KBITS, 0, SDP_MAX_RATE - 1)
#define RATE_OPTIONS                                                \
    {"rate", "RATE", "what to reserve", .required = true, RATE(1)}, \
        {"peak", "RATE", "the peak rate", RATE(0)},                 \
    {                                                               \
        "burst", "RATE", "the largest burst", RATE(0)               \
    }

const struct option_spec global_options[] = {
    {"run-dir", "DIR", "where sipweir has its sockets (default " DEFAULT_RUN_DIR ")"},
    {"json", NULL, "print JSON"},
    {"help", NULL, "show this, or more about a command", .letter = 'h'},
    {"version", NULL, "show the version"},
    {0},
};

static int audit(const struct call *call)
{
    json_t *names = json_object_get(call->request, "argument");
    g_autofree const char **files = g_new0(const char *, json_array_size(names) + 1);
    struct audit_options options = {files,
                                    call_quantity(call, "mtu", 0),
                                    call_quantity(call, "max-size", 0),
                                    call_quantity(call, "passes", 1),
                                    call_quantity(call, "between", 0),
                                    call->json};

    if (options.between && options.passes < 2) {
        log_line("--between needs --passes 2 or more");
        return EXIT_USAGE;
    }
    for (size_t i = 0; i < json_array_size(names); i++)
        files[i] = json_string_value(json_array_get(names, i));
    return audit_run(&options);
}

static const struct option_spec filter_options[] = {
    {"match", "TEXT", "only rows that have this text, in any case"},
    {"where", "KEY=VALUE", "only rows with this value", .repeats = true},
    {0},
};

const struct command commands[] = {
    {"status", .summary = "tell whether traffic is served",
     .details = "Exits 0 only while the workers are serving, and no port has lost its link.",
     .show = show_status, .failed = is_not_serving},
    {"ports", .summary = "show each port's link and queues, and the frames that it has lost",
     .details =
         "A bond's members follow it, and ACTIVE tells which of them it uses.\n"
         "MISSED: a receive queue was full. NO-BUFFER: the driver had nothing to receive into.\n"
         "ERRORS: frames that arrived damaged, or that the device failed to send.\n"
         "TX-FULL: a transmit queue was full. LINK-DOWN: there was no link to send on.",
     COLUMNS("device", "driver", "link", "speed", "active", "rx_queues", "tx_queues", "received",
             "sent", "missed", "no_buffer", "errors", "tx_full", "link_down", "offloads"),
     .more_keys = {"bond", "numa_node", "resets", "rx_errors", "tx_errors"},
     .example = "ports --where link=down"},
    {"port reset", "DEVICE", "reset a PCI device that has stopped working",
     "It loses frames until its link is back. Other ports, and a bond's other members, go on.",
     .show = show_reset, .example = "port reset 0000:3b:00.0"},
    {"stats", .summary = "count what became of each frame and message",
     .details = "The table leaves out the verdicts that have not occurred; the JSON has them all.",
     .show = show_stats},
    {"bindings", .summary = "list the registered contacts",
     .details = "MAX-SIZE is the phone's own limit. FETCHES tells whether a body may be sent by "
                "reference.\n"
                "SOURCE is where a phone on an untrusted interface is reached.",
     COLUMNS("aor", "contact", "max_size", "expires", "fetches", "source", "transport"),
     .if_empty = "Nobody is registered.",
     .example = "bindings --match alice --where transport=tcp"},
    {"user add", "USER@DOMAIN", "add a user, or change a password",
     "The password is the first line of standard input.", .show = show_added,
     .takes_password = true, .example = "user add alice@example.com < password.txt"},
    {"user import", "FILE", "add the users in a CSV file, all or none",
     "The file has the columns user, and password or ha1, and perhaps domain. With no row that\n"
     "names them, it is user,password, or Kamailio's username,domain,password,ha1.\n"
     "A user who exists gets the new password. Other users stay. - is standard input.",
     OPTIONS({"domain", "DOMAIN", "the domain of users that have none in the file"},
             {"columns", "NAME,...", "what each column has, such as user,-,ha1; - skips one"}),
     .example = "user import subscribers.csv", .run = user_import_run, .endless = true},
    {"user del", "USER@DOMAIN", "remove a user", "The user's bindings go too.",
     .show = show_removed, .example = "user del alice@example.com"},
    {"user list", .summary = "list the users",
     .details = "Passwords are kept only as hashes, and are not shown.", COLUMNS("user"),
     .if_empty = "There are no users.", .example = "user list --match @example.com"},
    {"trunks", .summary = "show the state of each trunk's servers",
     .details = "STATE is up, down or drained. RTT-MS is that of the last probe, rounded up.\n"
                "A server with a name has a row for each of its addresses.",
     COLUMNS("name", "uri", "address", "priority", "weight", "state", "rtt_ms", "transport"),
     .if_empty = "No trunks are configured.", .example = "trunks --where state=down"},
    {"trunk drain", "NAME URI", "give a trunk's server no new calls",
     "Its calls go on. It stays drained through reloads and restarts, until `trunk up`.",
     .show = show_server, .example = "trunk drain carrier sip:198.51.100.10"},
    {"trunk up", "NAME URI", "end the draining of a trunk's server",
     "It gets new calls again, unless it is down.", .show = show_server,
     .example = "trunk up carrier sip:198.51.100.10"},
    {"tunnels", .summary = "show how full each tunnel is",
     .details = "TEMPORARY is held for calls that are not answered yet, and CONFIRMED for those "
                "that are.\n"
                "OVERDRAFT is what answered calls need beyond the capacity.\n"
                "STATE is up, down, or silent where the node that it leads to answers no adverts.",
     COLUMNS("name", "capacity", "temporary", "confirmed", "free", "overdraft", "state", "to"),
     .more_keys = {"owner"}, .if_empty = "No tunnels are configured.",
     .example = "tunnels --where free=0"},
    {"reservations", .summary = "list each call's share of each tunnel",
     .details = "STATE is temporary until the call is answered, and then confirmed.\n"
                "OVERDRAFT is the part of RATE that did not fit in the tunnel.\n"
                "AGE is the time since the call's first INVITE.",
     COLUMNS("call_id", "tunnel", "rate", "state", "overdraft", "age"),
     .if_empty = "No call holds a reservation.", .example = "reservations --where state=temporary"},
    {"content", .summary = "list the stored bodies, and how each delivery went",
     .details = "STATE is pending, delivered, failed or unknown. STATUS is the target's "
                "answer.",
     COLUMNS("call_id", "method", "target", "size", "state", "status", "expires", "url"),
     .more_keys = {"type", "source"}, .if_empty = "Nothing is stored.",
     .example = "content --where state=failed"},
    {"tunnel add", "NAME CAPACITY", "add a tunnel",
     "It outlives a restart, and is not written to the configuration.",
     OPTIONS({"to", "URI", "the management node that it leads to"},
             {"class", "N", "its resource class", WHOLE(0, UINT32_MAX)},
             {"latency", "TIME", "the time to cross it",
              .quantity = QUANTITY(UNIT_MILLISECONDS, 0, 60000)},
             {"peak", "RATE", "the peak rate that it prefers", RATE(0)},
             {"max-burst", "RATE", "the largest burst that fits", RATE(0)}),
     CAPACITY, .show = show_tunnel, .example = "tunnel add core-b 10Mbit/s --latency 5ms"},
    {"tunnel resize", "NAME CAPACITY", "change a tunnel's capacity",
     "No call is ended: what no longer fits becomes overdraft. The change holds until the\n"
     "capacity in the configuration is changed.",
     CAPACITY, .show = show_tunnel, .example = "tunnel resize core-b 20Mbit/s"},
    {"tunnel down", "NAME", "take a tunnel out of service",
     "It keeps what it holds, admits nothing, and is no longer advertised.", .show = show_tunnel},
    {"tunnel up", "NAME", "put a tunnel back in service",
     "It admits calls and is advertised again.", .show = show_tunnel},
    {"tunnel take", "NAME", "admit a tunnel here instead of at another node",
     "For nodes that share a Redis. The other stops within a second, if it can reach Redis.\n"
     "The calls that it has admitted are not counted here, so let them end first.",
     .show = show_tunnel},
    {"tunnel del", "NAME", "remove a tunnel that `tunnel add` made",
     "Its reservations run out by themselves.", .show = show_tunnel},
    {"reserve", "URI", "reserve a path to another Admission Manager",
     "Exits 1 unless the status is 200. The node keeps the path until `release`.\n"
     "In a route, * is any node, and a name with no host is in this node's domain.",
     OPTIONS(RATE_OPTIONS,
             {"class", "N", "prefer tunnels of this resource class", WHOLE(0, UINT32_MAX)},
             {"two-way", NULL, "reserve the return path too"},
             {"route", "NODE,...", "try this route, not the best in the adverts", .repeats = true},
             {"trace", NULL, "make one try, and show each node that its INVITEs reach"}),
     .show = show_path, .failed = is_refusal,
     .example = "reserve sip:AM_2@net.example --rate 2Mbit/s"},
    {"resize", "CALL_ID", "change the rate of a reserved path",
     "With 802 it does not fit, and the old rate stands.", OPTIONS(RATE_OPTIONS), .show = show_path,
     .failed = is_refusal, .example = "resize 5f2a9c@net.example --rate 4Mbit/s"},
    {"release", "CALL_ID", "give up a reserved path", "It works at either end of the path.",
     .show = show_path, .failed = is_refusal},
    {"paths", .summary = "list the paths that begin or end at this Admission Manager",
     .details = "OVERDRAFT is what a call needs and its path lacks.\n"
                "OWNER is call, cops, operator, or far-end for a path that ends here.\n"
                "CALL is the Call-ID of the call that a path is for.",
     COLUMNS("call_id", "owner", "call", "rate", "overdraft", "path"), .more_keys = {"from", "to"},
     .if_empty = "No path begins or ends here.", .example = "paths --where owner=operator"},
    {"topology", .summary = "show the tunnels and domains that this node knows of",
     .details = "It is what the other nodes have advertised. A domain is two hops beyond its CORE.",
     OPTIONS({"graphviz", NULL, "print a graph for `dot`"}), .show = show_topology,
     .graph = show_graph, .example = "topology --graphviz | dot -Tsvg > network.svg"},
    {"audit", "CAPTURE...", "find the messages in a capture that are too big",
     "It reads pcap and pcapng, gzipped or not; - is standard input. It needs no running node.\n"
     "It looks inside GRE, ERSPAN, VXLAN, Geneve, TZSP, GTP-U and HEP. Several files are read\n"
     "as one capture, in the order given.",
     OPTIONS({"mtu", "SIZE", "the path's MTU (default 1500)", BYTES(68, UINT16_MAX)},
             {"max-size", "SIZE", "the largest message over UDP", BYTES(1, UINT32_MAX)},
             {"passes", "N", "how often a call passes sipweir (default 1)", WHOLE(1, 4)},
             {"between", "SIZE", "what a server adds between two passes", BYTES(0, UINT16_MAX)}),
     .example = "audit calls.pcap --mtu 1400 --passes 2 --between 150", .run = audit,
     .needs_no_node = true},
    {"refusals", .summary = "tell why messages were refused or dropped",
     .details = "It shows the last thousand, oldest first. A flood of one cause displaces only "
                "itself.",
     COLUMNS("time", "verdict", "status", "source", "interface", "transport", "line", "method",
             "from", "call_id", "reason"),
     .more_keys = {"time_us"}, .run = refusals_run, .example = "refusals --match alice"},
    {"route", "URI", "tell where a request would go, by which rule and at what size",
     "It asks the workers, and sends and reserves nothing. It exits 0 whatever the verdict is.",
     OPTIONS({"from", "NAME", "an interface, a trunk or an IP address (default: this node)"},
             {"method", "METHOD", "the request's (default INVITE)"},
             {"size", "SIZE", "the request's size as it comes in", BYTES(0, UINT32_MAX)},
             {"pad", "header|body", "where --size puts the bytes (default body)"}),
     .show = show_route, .example = "route 00442071234567@example.com --from access --size 1400"},
    {"trace", "URI", "show each hop that a request takes, and its size there",
     "Sends OPTIONS with `Supported: trace`. A hop shows if it traces too, and trusts the sender.\n"
     "It exits 0 whatever the answer is.",
     OPTIONS({"size", "SIZE", "pad the request to this size", BYTES(0, UINT32_MAX)},
             {"body", "SIZE", "give it a body, which a CSS can take out", BYTES(0, UINT32_MAX)},
             {"pad", "header|body", "where --size puts the bytes (default header)"},
             {"timeout", "TIME", "how long to wait (default 5s)", TIME(1, 25000)}),
     .show = show_trace, .example = "trace sip:bob@b.example --size 1400 --timeout 500ms"},
    {"capture", .summary = "show messages as they pass, with their verdicts",
     .details = "It runs until Ctrl-C. With --json it prints one object a line.",
     OPTIONS({"call-id", "ID", "only this call"},
             {"address", "IP[/LENGTH]", "only to or from here"},
             {"verdict", "NAME", "only this verdict"},
             {"method", "METHOD", "only these requests, and the responses to them"},
             {"user", "USER[@DOMAIN]", "only with this user in From, To or the Request-URI"},
             {"status", "CODE", "only these responses and refusals, such as 404 or 4xx"},
             {"count", "N", "stop after N messages", .letter = 'c'},
             {"write", "FILE", "write pcapng instead; - for standard output", .letter = 'w'},
             {"hep", "IP[:PORT]", "send HEP 3 over UDP instead, as to Homer"},
             {"hep-id", "N", "the capture agent's id (default 2001)"}),
     .run = capture_run, .example = "capture --verdict too-large -w large.pcapng", .endless = true},
    {"top", .summary = "watch rates, verdicts, sizes, trunks and tunnels",
     .details = "At a terminal it runs until q or Ctrl-C. Elsewhere it prints one screen.",
     OPTIONS({"interval", "TIME", "between screens (default 1s)", TIME(100, 3600000)},
             {"count", "N", "stop after N screens", .letter = 'c', WHOLE(1, UINT32_MAX)}),
     .run = top_run, .endless = true, .example = "top --interval 500ms"},
    {"reload", .summary = "put the changed configuration in force",
     .details = "All of it or none. No packet and no reservation is lost. SIGHUP does the same.",
     .show = show_reloaded},
    {"shell", .summary = "read commands, one a line",
     .details = "At a terminal it has history and completion. `exit` or Ctrl-D ends it.",
     .run = shell_run},
    {"completion", .summary = "print the completion script for bash",
     .details = "Use it with: source <(sipweirctl completion)", .run = completion_run,
     .needs_no_node = true, .has_no_json = true},
    {0},
};
