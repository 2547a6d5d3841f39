#include "control/link/privilege.h"

#include <errno.h>
#include <unistd.h>

#include "control/base/socket.h"
#include "dataplane/api/capabilities.h"

/* SYS_ADMIN stands in for BPF before Linux 5.8. */
#define FOR_DATAPLANE                                                                       \
    (CAPABILITY(NET_ADMIN) | CAPABILITY(NET_RAW) | CAPABILITY(BPF) | CAPABILITY(IPC_LOCK) | \
     CAPABILITY(SYS_ADMIN))
/* Root is expected to reach the files of any user, and a dataplane that another has started. */
#define FOR_ROOT (CAPABILITY(DAC_OVERRIDE) | CAPABILITY(FOWNER) | CAPABILITY(KILL))

static uint64_t first_free_port(void)
{
    g_autofree char *text = NULL;

    return g_file_get_contents("/proc/sys/net/ipv4/ip_unprivileged_port_start", &text, NULL, NULL)
               ? g_ascii_strtoull(text, NULL, 10)
               : IPPORT_RESERVED;
}

static uint16_t lowest_port(const struct config *config)
{
    const char *listeners[] = {config->css.listen.text, config->metrics.listen.text,
                               config->cops.listen.text};
    uint16_t lowest = UINT16_MAX;
    struct endpoint endpoint;

    for (guint i = 0; i < config->interfaces->len; i++)
        lowest = MIN(lowest, MIN(config_port(config, i, SIP_TCP), config_port(config, i, SIP_TLS)));
    for (size_t i = 0; i < ARRAY_SIZE(listeners); i++)
        if (listeners[i] && parse_endpoint(listeners[i], COPS_PORT, &endpoint))
            lowest = MIN(lowest, endpoint.port);
    return lowest;
}

/* Before Linux 5.7 it takes NET_RAW. */
static bool may_bind_to_device(void)
{
    int fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    bool refused = setsockopt(fd, SOL_SOCKET, SO_BINDTODEVICE, "lo", 2) != 0 && errno == EPERM;

    if (fd >= 0)
        close(fd);
    return !refused;
}

static bool use_only(uint64_t own)
{
    /* What root starts has every capability anyway. */
    return capabilities_set(geteuid() == 0
                                ? (struct capabilities){own | FOR_ROOT, UINT64_MAX}
                                : (struct capabilities){own, own | FOR_DATAPLANE, FOR_DATAPLANE});
}

bool privilege_limit(const struct config *config, char **error)
{
    uint64_t held = capabilities_get().permitted;
    uint16_t port = lowest_port(config);
    uint64_t own =
        CAPABILITY(NET_ADMIN) | (port < first_free_port() ? CAPABILITY(NET_BIND_SERVICE) : 0);

    if (!(held & CAPABILITY(NET_ADMIN)))
        *error = g_strdup("CAP_NET_ADMIN is needed, to set addresses and routes");
    else if (own & ~held)
        *error = g_strdup_printf("CAP_NET_BIND_SERVICE is needed, to listen on port %u", port);
    else if (!use_only(own) || (!may_bind_to_device() && !use_only(own | CAPABILITY(NET_RAW))))
        *error = g_strdup_printf("cannot give up capabilities: %s", g_strerror(errno));
    return !*error;
}
