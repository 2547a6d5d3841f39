#include "control/config/units.h"

#include "control/base/text.h"

static const struct {
    enum unit unit;
    const char *names;
    double factor;
} units[] = {
    {UNIT_BYTES, "B byte bytes", 1},
    {UNIT_BYTES, "kB", 1e3},
    {UNIT_BYTES, "MB", 1e6},
    {UNIT_BYTES, "GB", 1e9},
    {UNIT_BYTES, "KiB", 1 << 10},
    {UNIT_BYTES, "MiB", 1 << 20},
    {UNIT_BYTES, "GiB", 1 << 30},
    /* Spelt exactly, so that bytes a second are never taken for bits. */
    {UNIT_KBITS, "kbit/s Kbit/s kbps Kbps kb/s kbit", 1},
    {UNIT_KBITS, "Mbit/s Mbps Mb/s Mbit", 1e3},
    {UNIT_KBITS, "Gbit/s Gbps Gb/s Gbit", 1e6},
    {UNIT_SECONDS, "s sec second seconds", 1},
    {UNIT_SECONDS, "m min minute minutes", 60},
    {UNIT_SECONDS, "h hour hours", 3600},
    {UNIT_SECONDS, "d day days", 86400},
    {UNIT_MILLISECONDS, "ms", 1},
    {UNIT_MILLISECONDS, "s", 1e3},
    {UNIT_INTERVAL, "ms", 1},
};

static double listed_factor(struct str name, enum unit unit)
{
    for (size_t i = 0; i < ARRAY_SIZE(units); i++)
        for (struct str names = str_of(units[i].names); units[i].unit == unit && names.len;)
            if (str_eq(str_cut(&names, ' '), name))
                return units[i].factor;
    return name.len ? 0 : 1;
}

static double factor_of(struct str name, enum unit unit)
{
    double seconds = unit == UNIT_INTERVAL ? listed_factor(name, UNIT_SECONDS) : 0;
    return seconds ? 1e3 * seconds : listed_factor(name, unit);
}

bool parse_quantity(const char *text, enum unit unit, uint64_t *value)
{
    size_t whole = strspn(text, "0123456789");
    size_t decimals = text[whole] == '.' ? strspn(text + whole + 1, "0123456789") : 0;
    size_t len = whole + (decimals ? decimals + 1 : 0);
    double factor = factor_of(str_trim(str_of(text + len)), unit);

    /* "1.500" is one and a half to some and fifteen hundred to others. */
    if (!whole || whole > 15 || factor == 0 || decimals > 2 || (decimals && factor == 1))
        return false;
    g_autofree char *digits = g_strndup(text, len);
    double amount = g_ascii_strtod(digits, NULL) * factor;
    *value = amount < 1e18 ? (uint64_t)(amount + 0.5) : UINT64_MAX;
    return true;
}

const char *unit_description(enum unit unit)
{
    static const char *const descriptions[] = {
        [UNIT_NONE] = "a whole number",
        [UNIT_BYTES] = "a number of bytes, such as 1300 or 64MiB",
        [UNIT_KBITS] = "a rate in kbit/s, such as 10000 or 10Mbit/s",
        [UNIT_SECONDS] = "a number of seconds, such as 30 or 5min",
        [UNIT_MILLISECONDS] = "a number of milliseconds, such as 10",
        [UNIT_INTERVAL] = "a number of seconds, such as 5 or 500ms",
    };
    return descriptions[unit];
}
