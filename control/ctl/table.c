#include "control/ctl/table.h"

#include "control/base/json.h"
#include "control/config/units.h"

#define MAX_COLUMNS 16
#define ROWS_TO_MEASURE 1000

struct table {
    const char *const *columns;
    long widths[MAX_COLUMNS];
    bool numeric[MAX_COLUMNS];
    GPtrArray *held; /* rows of cells, the headings first; NULL once they are printed */
};

/* What the numbers under some keys count, spelled as in the configuration. */
static const struct measure {
    const char *keys, *suffix;
    enum unit unit;
    unsigned scale;
} measures[] = {
    {"capacity temporary confirmed free overdraft rate", "kbit/s", UNIT_KBITS, 1},
    {"speed", "Mbit/s", UNIT_KBITS, 1000},
    {"size max_size limit", "B", UNIT_BYTES, 1},
    {"expires age", "s", UNIT_SECONDS, 1},
    {"rtt_ms latency", "ms", UNIT_MILLISECONDS, 1},
};

static const struct measure *measure_of(const char *key)
{
    for (size_t i = 0; i < ARRAY_SIZE(measures); i++)
        for (struct str keys = str_of(measures[i].keys); keys.len;)
            if (str_eq(str_cut(&keys, ' '), str_of(key)))
                return &measures[i];
    return NULL;
}

static char *cell_of(const char *key, json_t *value)
{
    const struct measure *measure = json_is_integer(value) ? measure_of(key) : NULL;

    if (measure)
        return g_strdup_printf("%lld%s", json_integer_value(value), measure->suffix);
    if (json_is_string(value) && strcmp(key, "transport") == 0)
        return g_ascii_strdown(json_string_value(value), -1);
    return json_cell(value);
}

bool table_read_cell(const char *key, const char *text, uint64_t *value)
{
    const struct measure *measure = measure_of(key);

    if (!measure || !text[strspn(text, "0123456789")] ||
        !parse_quantity(text, measure->unit, value))
        return false;
    *value /= measure->scale;
    return true;
}

static void print_row(const struct table *table, char **cells)
{
    for (int i = 0; cells[i]; i++) {
        int padding = (int)MAX(table->widths[i] - g_utf8_strlen(cells[i], -1), 0);
        printf("%s%*s%s%*s", i ? "  " : "", table->numeric[i] ? padding : 0, "", cells[i],
               table->numeric[i] || !cells[i + 1] ? 0 : padding, "");
    }
    putchar('\n');
}

/* Takes the cells. */
static void hold(struct table *table, char **cells)
{
    for (int i = 0; cells[i]; i++)
        table->widths[i] = MAX(table->widths[i], g_utf8_strlen(cells[i], -1));
    g_ptr_array_add(table->held, cells);
}

static void release(struct table *table)
{
    for (guint i = 0; i < table->held->len; i++)
        print_row(table, table->held->pdata[i]);
    g_clear_pointer(&table->held, g_ptr_array_unref);
}

struct table *table_new(const char *const *columns)
{
    struct table *table = g_new0(struct table, 1);
    char **headings = g_new0(char *, MAX_COLUMNS + 1);

    table->columns = columns;
    table->held = g_ptr_array_new_with_free_func((GDestroyNotify)g_strfreev);
    for (int i = 0; columns[i]; i++)
        headings[i] = g_strdelimit(g_ascii_strup(columns[i], -1), "_", '-');
    hold(table, headings);
    return table;
}

void table_add(struct table *table, json_t *row)
{
    char **cells = g_new0(char *, MAX_COLUMNS + 1);

    for (int i = 0; table->columns[i]; i++) {
        json_t *value = json_object_get(row, table->columns[i]);
        cells[i] = cell_of(table->columns[i], value);
        table->numeric[i] |= table->held && json_is_integer(value);
    }
    if (!table->held) {
        print_row(table, cells);
        g_strfreev(cells);
        return;
    }
    hold(table, cells);
    if (table->held->len > ROWS_TO_MEASURE)
        release(table);
}

void table_end(struct table *table, const char *if_empty)
{
    if (table->held && table->held->len == 1) {
        g_ptr_array_set_size(table->held, 0);
        if (if_empty)
            puts(if_empty);
    }
    if (table->held)
        release(table);
    g_free(table);
}

void table_print(const char *const *columns, json_t *rows, const char *if_empty)
{
    struct table *table = table_new(columns);

    for (size_t i = 0; i < json_array_size(rows); i++)
        table_add(table, json_array_get(rows, i));
    table_end(table, if_empty);
}
