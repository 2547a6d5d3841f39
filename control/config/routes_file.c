#include "control/config/routes_file.h"

#include "control/base/sheet.h"
#include "control/base/text_file.h"
#include "control/config/reader.h"
#include "control/config/values.h"

#define LARGEST_FILE (256 << 20)
#define MOST_KEYS 32

struct table {
    GArray *routes;
    struct config_error *error;
    unsigned width;              /* 0 until the header has been read */
    unsigned columns[MOST_KEYS]; /* of each key, from 1 */
    GArray *unnamed;             /* the columns that have no heading */
};

/* Any other is refused: a table whose prefixes went unread would route every number. */
static bool is_for_people(const char *column)
{
    static const char *const names[] = {"comment", "comments", "description", "name", "note",
                                        "notes",   "remark",   "remarks",     NULL};
    return *column == '#' || g_strv_contains(names, column);
}

static bool refuse_column(const struct table *table, const char *column, int line)
{
    g_autoptr(GString) known = g_string_new(NULL);

    for (const struct field *field = route_schema.fields; field->key; field++)
        g_string_append_printf(known, "%s, ", field->key);
    return config_fail(table->error, line,
                       "unknown column \"%s\"; there are %sand comment. Put # before the name of "
                       "one that is to be ignored",
                       column, known->str);
}

static bool read_header(struct table *table, char **cells, unsigned count, int line)
{
    table->width = count;
    for (unsigned i = 0; i < count; i++) {
        const struct field *field = route_schema.fields;
        while (field->key && strcmp(field->key, cells[i]) != 0)
            field++;
        if (!*cells[i])
            g_array_append_val(table->unnamed, i);
        else if (field->key && table->columns[field - route_schema.fields])
            return config_fail(table->error, line, "there are two columns \"%s\"", field->key);
        else if (field->key)
            table->columns[field - route_schema.fields] = i + 1;
        else if (!is_for_people(cells[i]))
            return refuse_column(table, cells[i], line);
    }
    return true;
}

static bool has_stray_cell(const struct table *table, char **cells, unsigned count)
{
    for (guint i = 0; i < table->unnamed->len; i++)
        if (*ITEM(table->unnamed, unsigned, i) < count &&
            *cells[*ITEM(table->unnamed, unsigned, i)])
            return true;
    return count > table->width;
}

static bool read_route(struct table *table, char **cells, unsigned count, int line)
{
    if (has_stray_cell(table, cells, count))
        return config_fail(table->error, line,
                           "a cell of this row is under no heading; put quotes around one that has "
                           "the separator in it");
    if (table->routes->len == API_MAX_ROUTES)
        return config_fail(table->error, line, "there may be at most %d routes", API_MAX_ROUTES);
    g_array_set_size(table->routes, table->routes->len + 1);
    char *route = (char *)ITEM(table->routes, struct config_route, table->routes->len - 1);
    for (const struct field *field = route_schema.fields; field->key; field++) {
        unsigned column = table->columns[field - route_schema.fields];
        const char *text = column && column <= count ? cells[column - 1] : "";
        if (field->check == check_number && sheet_took_for_quantity(text))
            return config_fail(table->error, line,
                               "%s is \"%s\", which the spreadsheet has taken for a quantity; "
                               "format the column as text",
                               field->key, text);
        if (!schema_read_text(field, text, line, route + field->offset, table->error))
            return false;
    }
    return true;
}

static bool on_row(void *argument, char **cells, unsigned count, int line)
{
    struct table *table = argument;

    if (count == 1 && *cells[0] == '#')
        return true;
    return table->width ? read_route(table, cells, count, -line)
                        : read_header(table, cells, count, -line);
}

bool routes_file_read(struct config *config, struct config_error *error)
{
    const struct setting *file = &config->routes_file;
    g_autoptr(GArray) unnamed = g_array_new(FALSE, FALSE, sizeof(unsigned));
    struct table table = {config->routes, error, .unnamed = unnamed};
    g_autofree char *cause = NULL;
    int line;

    if (!file->text)
        return true;
    g_autoptr(GString) text = text_file_read(file->text, LARGEST_FILE, &cause);
    if (!text)
        return config_fail(error, file->line, "cannot read %s: %s", file->text, cause);
    cause = sheet_read(text_of(text), &(struct sheet_reader){"match", on_row, &table}, &line);
    return cause ? config_fail(error, -line, "%s", cause) : !error->cause;
}
