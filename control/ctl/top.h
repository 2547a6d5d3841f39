/* `sipweirctl top` */
#pragma once

#include "control/ctl/client.h"

int top_run(const struct call *call);
