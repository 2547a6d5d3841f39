/* NOLINTBEGIN(misc-no-recursion): the depth is the schema's, not the file's */
#include "control/config/reader.h"

#include "control/config/values.h"

struct reader {
    yaml_document_t document;
    struct config_error *error;
    bool confidential;
};

static int line_of(const yaml_node_t *node)
{
    return (int)node->start_mark.line + 1;
}

static const char *scalar_of(const yaml_node_t *node)
{
    return node->type == YAML_SCALAR_NODE ? (const char *)node->data.scalar.value : NULL;
}

static bool is_null(const yaml_node_t *node)
{
    static const char *const spellings[] = {"", "~", "null", NULL};
    return scalar_of(node) && node->data.scalar.style == YAML_PLAIN_SCALAR_STYLE &&
           g_strv_contains(spellings, scalar_of(node));
}

/* A scalar of the file, or a default. */
struct scalar {
    const char *key, *text;
    int line;
};

static bool expected(struct reader *reader, struct scalar scalar, const char *what)
{
    if (reader->confidential)
        return config_fail(reader->error, scalar.line, "%s must be %s", scalar.key, what);
    return config_fail(reader->error, scalar.line, "%s must be %s, not \"%s\"", scalar.key, what,
                       scalar.text);
}

static int choose(const char *const *choices, const char *text)
{
    for (int i = 0; choices[i]; i++)
        if (g_ascii_strcasecmp(choices[i], text) == 0)
            return i;
    return -1;
}

static bool read_choice(struct reader *reader, const struct field *field, struct scalar scalar,
                        uint32_t *target)
{
    int index = choose(field->choices, scalar.text);

    *target = (uint32_t)index;
    if (index >= 0)
        return true;
    g_autoptr(GString) list = g_string_new(NULL);
    for (const char *const *choice = field->choices; *choice; choice++)
        g_string_append_printf(list, "%s%s",
                               choice == field->choices ? ""
                               : choice[1]              ? ", "
                                                        : " or ",
                               *choice);
    return expected(reader, scalar, list->str);
}

static bool read_number(struct reader *reader, const struct field *field, struct scalar scalar,
                        void *target)
{
    uint64_t value;

    if (field->may_be_off && g_ascii_strcasecmp(scalar.text, "off") == 0)
        value = 0;
    else if (!parse_quantity(scalar.text, field->unit, &value))
        return expected(reader, scalar, unit_description(field->unit));
    if (value < field->min || value > field->max) {
        g_autofree char *range =
            g_strdup_printf("from %" G_GUINT64_FORMAT " to %" G_GUINT64_FORMAT "%s", field->min,
                            field->max, field->unit == UNIT_INTERVAL ? " ms" : "");
        return expected(reader, scalar, range);
    }
    if (field->max > UINT32_MAX)
        *(uint64_t *)target = value;
    else
        *(uint32_t *)target = (uint32_t)value;
    return true;
}

static bool read_scalar(struct reader *reader, const struct field *field, struct scalar scalar,
                        void *target)
{
    static const char *const flags[] = {"false", "true", "no", "yes", "off", "on", NULL};
    struct setting *setting = target;

    if (field->type == FIELD_NUMBER)
        return read_number(reader, field, scalar, target);
    if (field->type == FIELD_CHOICE)
        return read_choice(reader, field, scalar, target);
    if (field->type == FIELD_FLAG) {
        *(bool *)target = choose(flags, scalar.text) % 2;
        return choose(flags, scalar.text) >= 0 || expected(reader, scalar, "true or false");
    }
    *setting = (struct setting){g_strdup(scalar.text), scalar.line};
    const char *wanted = field->check ? field->check(&setting->text) : NULL;
    if (wanted)
        return expected(reader, scalar, wanted);
    return strlen(setting->text) <= field->max ||
           config_fail(reader->error, scalar.line, "%s may have at most %d bytes", scalar.key,
                       (int)field->max);
}

static bool read_value(struct reader *reader, const struct field *field, const char *key,
                       yaml_node_t *node, void *target);

static void *new_item(const struct field *field, GArray *list)
{
    g_array_set_size(list, list->len + 1);
    return list->data + (list->len - 1) * field->item_size;
}

static bool read_list(struct reader *reader, const struct field *field, yaml_node_t *node,
                      GArray **target)
{
    GArray *list = *target = g_array_new(FALSE, TRUE, (guint)field->item_size);
    bool read = true;

    reader->confidential = field->confidential;
    if (node->type == YAML_SEQUENCE_NODE) {
        for (yaml_node_item_t *item = node->data.sequence.items.start;
             read && item < node->data.sequence.items.top; item++)
            read =
                read_value(reader, field->item, field->key,
                           yaml_document_get_node(&reader->document, *item), new_item(field, list));
    } else if (field->item->type == FIELD_MAP && !field->item->has_short_form && !is_null(node)) {
        return config_fail(reader->error, line_of(node),
                           "%s must be a list: start each entry with \"- \"", field->key);
    } else if (!is_null(node)) {
        read = read_value(reader, field->item, field->key, node, new_item(field, list));
    }
    reader->confidential = false;
    if (read && list->len < field->min)
        return config_fail(reader->error, line_of(node), "%s must not be empty", field->key);
    if (read && list->len > field->max)
        return config_fail(reader->error, line_of(node), "%s may have at most %d entries",
                           field->key, (int)field->max);
    return read;
}

static void set_default(struct reader *reader, const struct field *field, void *target)
{
    if (field->type == FIELD_MAP) {
        for (const struct field *inner = field->fields; inner->key; inner++)
            set_default(reader, inner, (char *)target + inner->offset);
    } else if (field->type == FIELD_LIST && !field->optional_list) {
        GArray *list = *(GArray **)target = g_array_new(FALSE, TRUE, (guint)field->item_size);
        g_auto(GStrv) items = g_strsplit(field->fallback ? field->fallback : "", " ", 0);
        for (char **item = items; *item; item++)
            read_scalar(reader, field->item, (struct scalar){field->key, *item, 0},
                        new_item(field, list));
    } else if (field->fallback) {
        read_scalar(reader, field, (struct scalar){field->key, field->fallback, 0}, target);
    }
}

static bool unknown_key(struct reader *reader, const struct field *map, const char *within,
                        const yaml_node_t *key)
{
    const char *name = reader->confidential ? "..." : scalar_of(key) ? scalar_of(key) : "";
    g_autoptr(GString) known = g_string_new(NULL);

    for (const struct field *field = map->fields; field->key; field++) {
        if (text_resembles(name, field->key))
            return config_fail(reader->error, line_of(key),
                               "unknown key \"%s\" in %s; did you mean \"%s\"?", name, within,
                               field->key);
        g_string_append_printf(known, "%s%s", known->len ? ", " : "", field->key);
    }
    return config_fail(reader->error, line_of(key), "unknown key \"%s\" in %s, which takes: %s",
                       name, within, known->str);
}

/* What a warning needs to know, and the value does not show. */
static void note_spelling(const struct field *field, int line, const yaml_node_t *value,
                          char *owner)
{
    if (field->line_offset)
        memcpy(owner + field->line_offset, &line, sizeof(line));
    if (field->bare_offset)
        *(bool *)(owner + field->bare_offset) = scalar_of(value);
}

static bool read_map(struct reader *reader, const struct field *map, const char *name,
                     yaml_node_t *node, void *target)
{
    int lines[64] = {0};

    if (node->type != YAML_MAPPING_NODE)
        return config_fail(reader->error, line_of(node), "%s must hold \"key: value\" lines", name);
    for (yaml_node_pair_t *pair = node->data.mapping.pairs.start;
         pair < node->data.mapping.pairs.top; pair++) {
        yaml_node_t *key = yaml_document_get_node(&reader->document, pair->key);
        yaml_node_t *value = yaml_document_get_node(&reader->document, pair->value);
        const struct field *field = map->fields;
        while (field->key && g_strcmp0(field->key, scalar_of(key)) != 0)
            field++;
        if (!field->key)
            return unknown_key(reader, map, name, key);
        int *line = &lines[field - map->fields];
        if (*line)
            return config_fail(reader->error, line_of(key), "%s is repeated; it is also on line %d",
                               field->key, *line);
        *line = line_of(key);
        note_spelling(field, *line, value, target);
        if (!read_value(reader, field, field->key, value, (char *)target + field->offset))
            return false;
    }
    for (const struct field *field = map->fields; field->key; field++) {
        if (lines[field - map->fields])
            continue;
        if (field->required)
            return config_fail(reader->error, line_of(node), "%s is missing from %s", field->key,
                               name);
        set_default(reader, field, (char *)target + field->offset);
    }
    return true;
}

static bool read_value(struct reader *reader, const struct field *field, const char *key,
                       yaml_node_t *node, void *target)
{
    if (field->type == FIELD_LIST)
        return read_list(reader, field, node, target);
    /* A section whose lines are all commented out. */
    if (field->type == FIELD_MAP && field->key && field != &config_schema && is_null(node)) {
        set_default(reader, field, target);
        return true;
    }
    if (field->has_short_form && scalar_of(node)) {
        set_default(reader, field, target);
        return read_value(reader, field->fields, field->fields->key, node,
                          (char *)target + field->fields->offset);
    }
    if (field->type == FIELD_MAP)
        return read_map(reader, field, key, node, target);

    if (!scalar_of(node))
        return config_fail(
            reader->error, line_of(node),
            "%s takes one value here; put it in quotes if it has brackets or a colon", key);
    g_autofree char *text = g_strstrip(g_strdup(scalar_of(node)));
    if (is_null(node) || !*text || strlen(scalar_of(node)) != node->data.scalar.length)
        return config_fail(reader->error, line_of(node), "%s has no value", key);
    return read_scalar(reader, field, (struct scalar){key, text, line_of(node)}, target);
}

bool schema_read(const char *file, const struct field *schema, void *target,
                 struct config_error *error)
{
    struct reader reader = {.error = error};

    if (!document_load(file, &reader.document, error))
        return false;
    bool read = read_value(&reader, schema, schema->key,
                           yaml_document_get_root_node(&reader.document), target);
    yaml_document_delete(&reader.document);
    return read;
}

bool schema_read_text(const struct field *field, const char *text, int line, void *target,
                      struct config_error *error)
{
    struct reader reader = {.error = error};

    if (!*text) {
        set_default(&reader, field, target);
        return !field->required || config_fail(error, line, "%s is missing", field->key);
    }
    if (field->type != FIELD_LIST)
        return read_scalar(&reader, field, (struct scalar){field->key, text, line}, target);
    GArray *list = *(GArray **)target = g_array_new(FALSE, TRUE, (guint)field->item_size);
    g_auto(GStrv) items = g_strsplit_set(text, " ,;[]", 0);
    for (char **item = items; *item; item++)
        if (**item && !read_scalar(&reader, field->item, (struct scalar){field->key, *item, line},
                                   new_item(field, list)))
            return false;
    return list->len <= field->max ||
           config_fail(error, line, "%s may have at most %d entries", field->key, (int)field->max);
}

void schema_clear(const struct field *schema, void *target)
{
    if (schema->type == FIELD_TEXT) {
        g_free(((struct setting *)target)->text);
    } else if (schema->type == FIELD_MAP) {
        for (const struct field *field = schema->fields; field->key; field++)
            schema_clear(field, (char *)target + field->offset);
    } else if (schema->type == FIELD_LIST && *(GArray **)target) {
        GArray *list = *(GArray **)target;
        for (guint i = 0; i < list->len; i++)
            schema_clear(schema->item, list->data + i * schema->item_size);
        g_array_unref(list);
    }
}
/* NOLINTEND(misc-no-recursion) */
