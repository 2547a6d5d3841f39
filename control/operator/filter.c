#include "control/operator/filter.h"

#include "control/base/json.h"

static bool has_text(json_t *row, const char *text)
{
    const char *key;
    json_t *value;

    json_object_foreach(row, key, value)
        if (json_is_string(value) && strcasestr(json_string_value(value), text))
            return true;
    return false;
}

/* "KEY=VALUE", where the value is as a table shows it, or as the JSON has it. */
static bool holds(json_t *row, struct str condition)
{
    struct str key = str_cut(&condition, '=');
    json_t *value = json_object_getn(row, key.p, key.len);
    g_autofree char *cell = json_cell(value);
    g_autofree char *text = json_dumps(value, JSON_ENCODE_ANY);

    /* The YAML spells it in lower case, and the JSON in upper. */
    if (value && str_eq(key, STR("transport")))
        return str_eq_nocase(str_of(cell), condition);
    return value && (str_eq(str_of(cell), condition) || str_eq(str_of(text), condition));
}

bool filter_passes(json_t *request, json_t *row)
{
    const char *text = json_string_value(json_object_get(request, "match"));
    json_t *conditions = json_object_get(request, "where");

    for (size_t i = 0; i < json_array_size(conditions); i++)
        if (!holds(row, str_of(json_string_value(json_array_get(conditions, i)))))
            return false;
    return !text || has_text(row, text);
}
