#include "dataplane/sip/credentials.h"

#include "dataplane/sip/param.h"

struct str sip_credentials_realm(struct str value)
{
    const char *end = str_end(value);

    for (struct str list = str_range(span(&CHARS_TOKEN, value.p, end), end); list.len;) {
        struct str param = sip_cut_value(&list);
        if (!str_eq_nocase(str_trim(str_cut(&param, '=')), STR("realm")))
            continue;
        param = str_trim(param);
        bool quoted = param.len >= 2 && *param.p == '"';
        return quoted ? (struct str){param.p + 1, param.len - 2} : param;
    }
    return STR_NONE;
}
