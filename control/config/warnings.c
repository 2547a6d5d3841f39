#include "control/config/warnings.h"

/* A table of a million routes may have the same slip in every row. */
#define MOST_OF_A_KIND 5

struct kind {
    const char *format;
    unsigned count;
    guint last_kept; /* its index in `lines` */
};

struct warnings warnings_begin(const struct config *config)
{
    return (struct warnings){config, g_ptr_array_new(),
                             g_array_new(FALSE, FALSE, sizeof(struct kind))};
}

static struct kind *kind_of(GArray *kinds, const char *format)
{
    for (guint i = 0; i < kinds->len; i++)
        if (ITEM(kinds, struct kind, i)->format == format)
            return ITEM(kinds, struct kind, i);
    g_array_append_val(kinds, ((struct kind){format}));
    return ITEM(kinds, struct kind, kinds->len - 1);
}

void warn_at(struct warnings *warnings, int line, const char *format, ...)
{
    struct kind *kind = kind_of(warnings->kinds, format);
    va_list args;

    if (++kind->count > MOST_OF_A_KIND)
        return;
    va_start(args, format);
    g_autofree char *cause = g_strdup_vprintf(format, args);
    va_end(args);
    g_autofree char *text = g_strconcat("warning: ", cause, NULL);
    kind->last_kept = warnings->lines->len;
    g_ptr_array_add(warnings->lines, config_locate(warnings->config, line, text));
}

char **warnings_end(struct warnings *warnings)
{
    for (guint i = 0; i < warnings->kinds->len; i++) {
        const struct kind *kind = ITEM(warnings->kinds, struct kind, i);
        if (kind->count <= MOST_OF_A_KIND)
            continue;
        g_autofree char *last = warnings->lines->pdata[kind->last_kept];
        warnings->lines->pdata[kind->last_kept] =
            g_strdup_printf("%s (and %u more like this)", last, kind->count - MOST_OF_A_KIND);
    }
    g_array_unref(warnings->kinds);
    g_ptr_array_add(warnings->lines, NULL);
    return (char **)g_ptr_array_free(warnings->lines, FALSE);
}
