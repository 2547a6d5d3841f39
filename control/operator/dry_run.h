/* `sipweirctl route`: asks the workers what they would do with a request, which is never sent. */
#pragma once

#include "control/link/kernel_mirror.h"
#include "control/sip/dns/resolver.h"
#include "control/sip/trunk/trunks.h"

struct dry_runs *dry_runs_new(struct link *link, struct resolver *resolver,
                              const struct trunk_set *trunks, const struct mirror *mirror);
/* Before the admin server: it ends the commands that wait. */
void dry_runs_stop(struct dry_runs *runs);
/* After the resolver, which may still call back. */
void dry_runs_free(struct dry_runs *runs);
