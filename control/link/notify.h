/* What a service manager is told. Without NOTIFY_SOCKET these do nothing. */
#pragma once

/* Traffic is served. Call it again for each new dataplane. */
void notify_serving(int dataplane_pid);
/* Traffic is not served until the next `notify_serving`. */
void notify_not_serving(const char *why);
