#include "control/ctl/commands.h"

#include "control/ctl/audit/audit.h"
#include "control/ctl/capture.h"
#include "control/ctl/complete.h"
#include "control/ctl/explain.h"
#include "control/ctl/show.h"
#include "dataplane/api/run_dir.h"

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
#define RATE_OPTIONS                                                                          \
    {"rate", "KBPS", "what to reserve", .required = true}, {"peak", "KBPS", "the peak rate"}, \
    {                                                                                         \
        "burst", "KBPS", "the largest burst"                                                  \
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
    struct audit_options options = {(const char *[]){call_text(call, "argument"), NULL},
                                    .json = call->json};

    return call_number(call, "mtu", 68, UINT16_MAX, &options.mtu) &&
                   call_number(call, "max-size", 1, UINT32_MAX, &options.max_size)
               ? audit_run(&options)
               : EXIT_USAGE;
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
         "SPEED is in Mbit/s. A bond's members follow it, and ACTIVE tells which of them it uses.\n"
         "MISSED: a receive queue was full. NO-BUFFER: the driver had nothing to receive into.\n"
         "ERRORS: frames that arrived damaged, or that the device failed to send.\n"
         "TX-FULL: a transmit queue was full. LINK-DOWN: there was no link to send on.",
     COLUMNS("device", "driver", "link", "speed", "active", "rx_queues", "tx_queues", "received",
             "sent", "missed", "no_buffer", "errors", "tx_full", "link_down", "offloads"),
     .more_keys = {"bond", "numa_node", "resets", "rx_errors", "tx_errors"}},
    {"port reset", "DEVICE", "reset a PCI device that has stopped working",
     "It loses frames until its link is back. Other ports, and a bond's other members, go on.",
     .show = show_reset},
    {"stats", .summary = "count what became of each frame and message",
     .details = "The table leaves out the verdicts that have not occurred; the JSON has them all.",
     .show = show_stats},
    {"bindings", .summary = "list the registered contacts",
     .details = "EXPIRES is in seconds. FETCHES tells whether a body may be sent by reference.\n"
                "SOURCE is where a phone on an untrusted interface is reached.",
     COLUMNS("aor", "contact", "max_size", "expires", "fetches", "source"),
     .more_keys = {"transport"}, .if_empty = "Nobody is registered."},
    {"user add", "USER@DOMAIN", "add a user, or change a password",
     "The password is the first line of standard input.", .show = show_added,
     .takes_password = true},
    {"user del", "USER@DOMAIN", "remove a user", "The user's bindings go too.",
     .show = show_removed},
    {"user list", .summary = "list the users",
     .details = "Passwords are kept only as hashes, and are not shown.", COLUMNS("user"),
     .if_empty = "There are no users."},
    {"trunks", .summary = "show the state of each trunk's servers",
     .details = "STATE is up, down or drained. RTT-MS is that of the last probe, rounded up.\n"
                "A server with a name has a row for each of its addresses.",
     COLUMNS("name", "uri", "address", "priority", "weight", "state", "rtt_ms"),
     .more_keys = {"transport"}, .if_empty = "No trunks are configured."},
    {"trunk drain", "NAME URI", "give a trunk's server no new calls",
     "Its calls go on. It stays drained through reloads and restarts, until `trunk up`.",
     .show = show_server},
    {"trunk up", "NAME URI", "end the draining of a trunk's server",
     "It gets new calls again, unless it is down.", .show = show_server},
    {"tunnels", .summary = "show how full each tunnel is",
     .details =
         "All figures are in kbit/s. OVERDRAFT is what answered calls need beyond the capacity.\n"
         "STATE is up, down, or silent where the node that it leads to answers no adverts.",
     COLUMNS("name", "capacity", "temporary", "confirmed", "free", "overdraft", "state", "to"),
     .more_keys = {"owner"}, .if_empty = "No tunnels are configured."},
    {"reservations", .summary = "list each call's share of each tunnel",
     .details =
         "RATE and OVERDRAFT are in kbit/s. AGE is the seconds since the call's first INVITE.",
     COLUMNS("call_id", "tunnel", "rate", "state", "overdraft", "age"),
     .if_empty = "No call holds a reservation."},
    {"content", .summary = "list the stored bodies, and how each delivery went",
     .details = "STATE is pending, delivered, failed or unknown. STATUS is the target's "
                "answer.\nEXPIRES is in seconds.",
     COLUMNS("call_id", "method", "target", "size", "state", "status", "expires", "url"),
     .more_keys = {"type", "source"}, .if_empty = "Nothing is stored."},
    {"tunnel add", "NAME CAPACITY", "add a tunnel",
     "CAPACITY is in kbit/s, or has a unit. The tunnel outlives a restart.",
     OPTIONS({"to", "URI", "the management node that it leads to"},
             {"class", "N", "its resource class"}, {"latency", "MS", "the time to cross it"},
             {"peak", "KBPS", "the peak rate that it prefers"},
             {"max-burst", "KBPS", "the largest burst that fits"}),
     .show = show_tunnel},
    {"tunnel resize", "NAME CAPACITY", "change a tunnel's capacity",
     "No call is ended: what no longer fits becomes overdraft. The change holds until the\n"
     "capacity in the configuration is changed.",
     .show = show_tunnel},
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
     OPTIONS(RATE_OPTIONS, {"class", "N", "prefer tunnels of this resource class"},
             {"two-way", NULL, "reserve the return path too"},
             {"route", "NODE,...", "try this route, not the best in the adverts", .repeats = true},
             {"trace", NULL, "make one try, and show each node that its INVITEs reach"}),
     .show = show_path, .failed = is_refusal},
    {"resize", "CALL_ID", "change the rate of a reserved path",
     "With 802 it does not fit, and the old rate stands.", OPTIONS(RATE_OPTIONS), .show = show_path,
     .failed = is_refusal},
    {"release", "CALL_ID", "give up a reserved path", "It works at either end of the path.",
     .show = show_path, .failed = is_refusal},
    {"paths", .summary = "list the paths that begin or end at this Admission Manager",
     .details =
         "RATE and OVERDRAFT are in kbit/s. OVERDRAFT is what a call needs and its path lacks.\n"
         "OWNER is call, cops, operator, or far-end for a path that ends here.\n"
         "CALL is the Call-ID of the call that a path is for.",
     COLUMNS("call_id", "owner", "call", "rate", "overdraft", "path"), .more_keys = {"from", "to"},
     .if_empty = "No path begins or ends here."},
    {"topology", .summary = "show the tunnels and domains that this node knows of",
     .details = "Rates are in kbit/s and LATENCY in ms. A domain is two hops beyond its CORE.",
     OPTIONS({"graphviz", NULL, "print a graph for `dot`"}), .show = show_topology,
     .graph = show_graph},
    {"audit", "CAPTURE", "find the messages in a capture that are too big",
     "It reads pcap and pcapng, gzipped or not; - is standard input. It needs no running node.",
     OPTIONS({"mtu", "N", "the path's MTU (default 1500)"},
             {"max-size", "N", "a limit in SIP bytes, for UDP"}),
     .run = audit},
    {"refusals", .summary = "tell why messages were refused or dropped",
     .details = "It shows the last thousand, oldest first. A flood of one cause displaces only "
                "itself.\nFor one call or one caller: sipweirctl refusals --match alice",
     COLUMNS("time", "verdict", "status", "source", "interface", "transport", "line", "method",
             "from", "call_id", "reason"),
     .more_keys = {"time_us"}, .run = refusals_run},
    {"route", "URI", "tell where a request would go, by which rule and at what size",
     "It asks the workers, and sends and reserves nothing. It exits 0 whatever the verdict is.\n"
     "For example: sipweirctl route 00442071234567@example.com --from access --size 1400",
     OPTIONS({"from", "NAME", "an interface, a trunk or an IP address (default: this node)"},
             {"method", "METHOD", "the request's (default INVITE)"},
             {"size", "N", "the request's size as it comes in, in bytes"},
             {"pad", "header|body", "where --size puts the bytes (default body)"}),
     .show = show_route},
    {"trace", "URI", "show each hop that a request takes, and its size there",
     "Sends OPTIONS with `Supported: trace`. A hop shows if it traces too, and trusts the sender.\n"
     "It exits 0 whatever the answer is.",
     OPTIONS({"size", "N", "pad the request to N bytes"},
             {"body", "N", "give it a body of N bytes, which a CSS can take out"},
             {"pad", "header|body", "where --size puts the bytes (default header)"},
             {"timeout", "SECONDS", "how long to wait (default 5)"}),
     .show = show_trace},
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
     .run = capture_run, .endless = true},
    {"top", .summary = "watch rates, verdicts, sizes, trunks and tunnels",
     .details = "At a terminal it runs until q or Ctrl-C. Elsewhere it prints one screen.",
     OPTIONS({"interval", "SECONDS", "between screens (default 1)"},
             {"count", "N", "stop after N screens", .letter = 'c'}),
     .run = top_run, .endless = true},
    {"reload", .summary = "put the changed configuration in force",
     .details = "All of it or none. No packet and no reservation is lost. SIGHUP does the same.",
     .show = show_reloaded},
    {"shell", .summary = "read commands, one a line",
     .details = "At a terminal it has history and completion. `exit` or Ctrl-D ends it.",
     .run = shell_run},
    {"completion", .summary = "print the completion script for bash",
     .details = "Use it with: source <(sipweirctl completion)", .run = completion_run},
    {0},
};
