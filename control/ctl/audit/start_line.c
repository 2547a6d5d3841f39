#include "control/ctl/audit/start_line.h"

#define VERSION STR("SIP/2.0")

static const char *const methods[] = {
#define X(name) [SIP_##name] = #name,
    SIP_METHODS(X)
#undef X
};

static bool read_status(struct str text, uint32_t *status)
{
    return text.len >= 11 && str_starts(text, STR("SIP/2.0 ")) &&
           str_to_u32((struct str){text.p + 8, 3}, status);
}

/* `before` ends where " SIP/2.0" starts. A body may run right up to the method. */
static const char *find_method(struct str before)
{
    const char *breakdown = memrchr(before.p, ' ', before.len);

    if (!breakdown || span(&CHARS_URI, breakdown + 1, str_end(before)) != str_end(before))
        return NULL;
    const char *start = breakdown;
    while (start > before.p && start[-1] >= 'A' && start[-1] <= 'Z')
        start--;
    const char *known = breakdown;
    for (size_t i = 1; i < ARRAY_SIZE(methods); i++)
        if (str_ends_nocase(str_range(start, breakdown), str_of(methods[i])) &&
            breakdown - strlen(methods[i]) < known)
            known = breakdown - strlen(methods[i]);
    return known < breakdown ? known : start < breakdown ? start : NULL;
}

const char *start_line_find(struct str text)
{
    const char *end = str_end(text);
    uint32_t status;

    for (const char *p = text.p; (p = memmem(p, (size_t)(end - p), VERSION.p, VERSION.len)); p++) {
        if (read_status(str_range(p, end), &status))
            return p;
        if (p == text.p || p[-1] != ' ' ||
            !str_starts(str_range(p + VERSION.len, end), STR("\r\n")))
            continue;
        const char *method = find_method(str_range(text.p, p - 1));
        if (method)
            return method;
    }
    return NULL;
}

bool start_line_guess(struct str text, struct sip_msg *msg)
{
    uint32_t status;

    if (read_status(text, &status)) {
        msg->status = (uint16_t)status;
        return true;
    }
    struct str name = str_cut(&text, ' ');
    if (!str_starts_nocase(text, STR("sip:")) && !str_starts_nocase(text, STR("sips:")) &&
        !str_starts_nocase(text, STR("tel:")))
        return false;
    for (size_t i = 1; i < ARRAY_SIZE(methods); i++) {
        if (str_eq(name, str_of(methods[i]))) {
            msg->is_request = true;
            msg->method = (uint8_t)i;
            msg->method_name = name;
            return true;
        }
    }
    return false;
}
