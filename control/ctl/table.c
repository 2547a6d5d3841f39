#include "control/ctl/table.h"

#include "control/base/json.h"

#define MAX_COLUMNS 16
#define ROWS_TO_MEASURE 1000

struct table {
    const char *const *columns;
    long widths[MAX_COLUMNS];
    bool numeric[MAX_COLUMNS];
    GPtrArray *held; /* rows of cells, the headings first; NULL once they are printed */
};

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
        cells[i] = json_cell(value);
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
