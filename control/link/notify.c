#include "control/link/notify.h"

#include <systemd/sd-daemon.h>

void notify_serving(int dataplane_pid)
{
    sd_notifyf(0, "READY=1\nSTATUS=Serving, with dataplane %d", dataplane_pid);
}

void notify_not_serving(const char *why)
{
    sd_notifyf(0, "STATUS=Not serving: %s", why);
}
