#include "control/ctl/audit/grid.h"

#include <stdio.h>

#define PAGE_WIDTH 100
#define MAX_COLUMNS 8
#define GAP "  "
#define ELLIPSIS "..."

struct row {
    int64_t rank;
    char **cells;
};

static void row_clear(void *row)
{
    g_strfreev(((struct row *)row)->cells);
}

static struct row *row_at(const struct grid *grid, unsigned index)
{
    return &g_array_index(grid->rows, struct row, index);
}

void grid_init(struct grid *grid, const char *const *headings, unsigned most)
{
    *grid = (struct grid){headings, most, .rows = g_array_new(FALSE, FALSE, sizeof(struct row))};
    g_array_set_clear_func(grid->rows, row_clear);
}

void grid_end(struct grid *grid)
{
    g_array_unref(grid->rows);
}

bool grid_wants(const struct grid *grid, int64_t rank)
{
    return grid->rows->len < grid->most || rank > row_at(grid, grid->most - 1)->rank;
}

void grid_add(struct grid *grid, int64_t rank, char *cells)
{
    unsigned place = 0;

    /* So that a byte is a column wide. */
    for (char *p = cells; *p; p++)
        if (*p & 0x80)
            *p = '?';
    struct row row = {rank, g_strsplit(cells, "\t", MAX_COLUMNS)};
    g_free(cells);
    for (unsigned i = 0; i < grid->rows->len; i++) {
        if (grid->drops_repeats && g_strv_equal((const char *const *)row_at(grid, i)->cells + 1,
                                                (const char *const *)row.cells + 1)) {
            row_clear(&row);
            return;
        }
        place += row_at(grid, i)->rank >= rank;
    }
    g_array_insert_val(grid->rows, place, row);
    g_array_set_size(grid->rows, MIN(grid->rows->len, grid->most));
}

static void print_row(const struct grid *grid, const char *const *cells, const int *widths)
{
    g_autoptr(GString) line = g_string_new(NULL);

    for (int i = 0; grid->headings[i]; i++) {
        bool right = *grid->headings[i] == '>';
        g_string_append_printf(line, GAP "%*s", right ? widths[i] : -widths[i],
                               cells[i] + (right && cells == grid->headings));
    }
    if (strlen(g_strchomp(line->str)) > PAGE_WIDTH)
        printf("%.*s" ELLIPSIS "\n", PAGE_WIDTH - (int)strlen(ELLIPSIS), line->str);
    else
        puts(line->str);
}

void grid_print(const struct grid *grid)
{
    int widths[MAX_COLUMNS] = {0};

    for (int i = 0; grid->headings[i]; i++) {
        widths[i] = (int)strlen(grid->headings[i]) - (*grid->headings[i] == '>');
        for (unsigned row = 0; row < grid->rows->len; row++)
            widths[i] = MAX(widths[i], (int)strlen(row_at(grid, row)->cells[i]));
    }
    print_row(grid, grid->headings, widths);
    for (unsigned row = 0; row < grid->rows->len; row++)
        print_row(grid, (const char *const *)row_at(grid, row)->cells, widths);
}
