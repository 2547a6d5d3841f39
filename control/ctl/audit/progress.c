#include "control/ctl/audit/progress.h"

#include <glib.h>
#include <stdio.h>
#include <unistd.h>

static int width_shown;

void progress_show(uint64_t done, uint64_t total)
{
    if (!isatty(STDERR_FILENO))
        return;
    g_autofree char *size = g_format_size(total ? total : done);

    progress_clear();
    width_shown =
        total ? fprintf(stderr, "Read %d%% of %s", (int)(MIN(done, total) * 100 / total), size)
              : fprintf(stderr, "Read %s", size);
}

void progress_clear(void)
{
    if (width_shown > 0)
        fprintf(stderr, "\r%*s\r", width_shown, "");
    width_shown = 0;
}
