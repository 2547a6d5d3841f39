/* Warnings: what a configuration may say, but is likely a slip. None stops a start or a reload. */
#pragma once

#include "control/config/config.h"

struct warnings {
    const struct config *config;
    GPtrArray *lines;
    GArray *kinds;
};

struct warnings warnings_begin(const struct config *config);
/* Those with one format are one kind, of which only the first few are kept. */
void warn_at(struct warnings *warnings, int line, const char *format, ...) G_GNUC_PRINTF(3, 4);
/* Each is "FILE:LINE: warning: cause". The caller frees them with g_strfreev(). */
char **warnings_end(struct warnings *warnings);
