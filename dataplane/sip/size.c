#include "dataplane/sip/size.h"

#include "dataplane/sip/reply.h"

uint32_t sip_largest_to_send(const struct sip_measure *measure)
{
    /* The growth is negative where the Route values that we remove outweigh our Via. */
    int64_t largest = (int64_t)measure->limit - ((int64_t)measure->size - measure->received);
    return largest > 0 ? (uint32_t)largest : 0;
}

void sip_put_513_headers(struct writer *out, const struct sip_measure *measure)
{
    char buffer[128];
    struct writer words = writer_on(buffer, sizeof(buffer));

    put_number_header(out, STR("Proxy-Max-Size: "), measure->limit);
    put_number_header(out, STR("Proxy-Seen-Size: "), measure->size);
    put_number_header(out, STR("Max-Size: "), sip_largest_to_send(measure));
    put(&words, STR("The request would leave with "));
    put_u32(&words, measure->size);
    put(&words, STR(" bytes and the limit is "));
    put_u32(&words, measure->limit);
    sip_put_warning(out, 399, written(&words));
}

const char *sip_remedy_name(enum sip_remedy remedy)
{
    static const char *const names[SIP_REMEDY_COUNT] = {"none", "compact", "tcp", "indirect",
                                                        "fragment"};
    return names[remedy];
}
