#include "tests/unit/support/config_text.h"

#include <glib/gstdio.h>

struct config *config_of_text(struct str text, char **error)
{
    g_autofree char *path = NULL;
    char *cause = NULL;

    g_close(g_file_open_tmp(NULL, &path, NULL), NULL);
    g_file_set_contents_full(path, text.p, (gssize)text.len, G_FILE_SET_CONTENTS_NONE, 0600, NULL);
    struct config *config = config_load(path, &cause);
    g_unlink(path);
    /* Every error names the file. */
    if (!config && (!error || !g_str_has_prefix(cause, path)))
        g_error("%s", cause);
    if (error)
        *error = cause;
    return config;
}
