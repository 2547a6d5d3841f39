/* The vector paths against the portable ones. Each input ends at a page that cannot be read. */
#include <arpa/inet.h>
#include <criterion/criterion.h>
#include <glib.h>
#include <sys/mman.h>

#include "dataplane/net/checksum.h"
#include "dataplane/sip/fields.h"
#include "dataplane/sip/ip6_text.h"
#include "dataplane/sip/isa.h"
#include "dataplane/sip/lines.h"

#define ROOM (32 * 4096UL)

static char *guard;
static GRand *dice;

static void start(void)
{
    char *pages =
        mmap(NULL, ROOM + 4096, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    guard = pages + ROOM;
    cr_assert_eq(mprotect(guard, 4096, PROT_NONE), 0);
    dice = g_rand_new_with_seed(64);
}

TestSuite(vector, .init = start);

static struct str random_text(int round, const char *const *pieces, int count)
{
    size_t len = (size_t)g_rand_int_range(dice, 0, round % 500 ? 400 : 70000);

    for (char *p = guard - len; p < guard;) {
        const char *piece =
            pieces ? pieces[g_rand_int_range(dice, 0, count)] : (char[]){(char)g_rand_int(dice), 0};
        do
            *p++ = *piece;
        while (*piece && *++piece && p < guard);
    }
    return (struct str){guard - len, len};
}

Test(vector, lines)
{
    static const char *const pieces[] = {
        "a\r\n", "Via: something longer ", "x", "b\r\n", " ", "c\r\n", "\r\n", "\r", "\n"};
    static struct sip_lines expected;
    static struct sip_lines got;

    for (int round = 0; round < 30000; round++) {
        struct str text = random_text(round, pieces, 6 + round / 500 % 4);
        isa_in_use = ISA_PORTABLE;
        sip_scan_lines(text, &expected);
        for (isa_in_use = ISA_AVX2; isa_in_use < ISA_COUNT && isa_supported(isa_in_use);
             isa_in_use++) {
            sip_scan_lines(text, &got);
            cr_assert(got.count == expected.count && got.complete == expected.complete &&
                          got.stray_end == expected.stray_end &&
                          !memcmp(got.ends, expected.ends, got.count * sizeof(got.ends[0])),
                      "%s, round %d", isa_name(isa_in_use), round);
        }
    }
    if (!isa_supported(ISA_AVX2))
        cr_skip_test("this CPU has no vector path");
}

Test(vector, checksum)
{
    static const char *const ones[] = {"\xff"};

    for (int round = 0; round < 10000; round++) {
        struct str text = random_text(round, round % 3 ? NULL : ones, 1);
        uint64_t sum = 0;
        for (size_t i = 0; i < text.len; i++)
            sum += (uint64_t)(uint8_t)text.p[i] << (i % 2 ? 0 : 8);
        cr_assert_eq(be16toh(checksum_fold(checksum_sum(text.p, text.len))) % 0xffff, sum % 0xffff);
    }
}

Test(vector, character_sets)
{
    static const char *const pieces[] = {"a-long.token_of~more+than!32%bytes'", "Z", ";", "\x80",
                                         " "};

    for (int round = 1; round < 30000; round++) {
        struct str text = random_text(round, round % 2 ? pieces : NULL, 5);
        const char *end = text.p + g_rand_int_range(dice, 0, (int)text.len + 1);
        cr_assert_eq(span(&CHARS_TOKEN, text.p, end),
                     charset_find_portable(&CHARS_TOKEN, false, text.p, end));
        cr_assert_eq(until(&CHARS_HOST, text.p, guard),
                     charset_find_portable(&CHARS_HOST, true, text.p, guard));
    }
    for (int c = 0; c < 256; c++)
        cr_assert_eq(charset_has(&CHARS_TOKEN, (char)c),
                     c && (g_ascii_isalnum(c) || strchr("-.!%*_+`'~", c)));
}

Test(vector, a_message_cut_anywhere_is_read_within_its_bounds)
{
    const struct str whole =
        STR("INVITE sip:a:b@[::1]:5;lr SIP/2.0\r\nv: SIP/2.0/UDP h;branch=\"a\\\"\"\r\n"
            "f: \"n\" <sip:a@h>;tag=1\r\nt: sip:b@h\r\ni: x\r\nCSeq: 1 INVITE\r\nl: 2\r\n\r\nhi");
    struct sip_msg msg;

    for (isa_in_use = ISA_PORTABLE; isa_in_use < ISA_COUNT && isa_supported(isa_in_use);
         isa_in_use++)
        for (size_t len = 0; len <= whole.len; len++)
            cr_assert_eq(sip_parse((struct str){memcpy(guard - len, whole.p, len), len}, &msg) ==
                             SIP_WELL_FORMED,
                         len == whole.len);
}

Test(vector, ipv6_text_is_as_the_c_library_has_it)
{
    static const char *const pieces[] = {
        ":", ":", "::", "0", "1:", "aB", "fe80:", "00c9:", "g", "1.2.3.4"};
    char expected[IP_TEXT_SIZE];
    char text[IP_TEXT_SIZE];
    unsigned valid = 0;

    for (int round = 0; round < 200000; round++) {
        g_autoptr(GString) given = g_string_new(NULL);
        struct ip_addr addr;
        struct ip_addr read;
        for (int left = g_rand_int_range(dice, 1, 13); left--;)
            g_string_append(given, pieces[g_rand_int_range(dice, 0, round % 8 ? 8 : 10)]);
        if (!strchr(given->str, ':') || (strstr(given->str, ":::") && strchr(given->str, '.')))
            continue;
        bool is_valid = inet_pton(AF_INET6, given->str, &addr) == 1;
        struct str guarded = {memcpy(guard - given->len, given->str, given->len), given->len};
        if (ip_parse(guarded, &read) != is_valid || (is_valid && !ip_eq(&read, &addr)))
            cr_assert_fail("%s", given->str);
        valid += is_valid;
    }
    cr_assert_gt(valid, 5000);
    for (unsigned round = 0; round < 16 * 256; round++) {
        uint16_t groups[8];
        struct ip_addr addr;
        struct ip_addr read;
        for (unsigned i = 0; i < 8; i++)
            groups[i] =
                round >> i & 1
                    ? htobe16((uint16_t)(g_rand_int(dice) >> g_rand_int_range(dice, 16, 32)))
                    : 0;
        memcpy(&addr, groups, sizeof(addr));
        cr_assert_str_eq(ip6_format(&addr, text).p,
                         inet_ntop(AF_INET6, &addr, expected, sizeof(expected)));
        cr_assert(ip_parse(str_of(text), &read) && ip_eq(&read, &addr));
    }
}

/* Past the lines that are chained, the next of a header is searched for. */
Test(vector, every_line_of_a_header_is_found_in_order)
{
    for (int round = 0; round < 300; round++) {
        g_autoptr(GString) text = g_string_new("OPTIONS sip:h SIP/2.0\r\n");
        struct sip_field field = {0};
        struct sip_msg msg;
        unsigned routes = 0;
        for (int line = 0; line < round; line++)
            if (g_rand_int_range(dice, 0, 1 + round % 40))
                g_string_append(text, round % 3 ? "X: y\r\n" : "X: y\r\n z\r\n");
            else
                g_string_append_printf(text, "Route: %u\r\n", routes++);
        sip_parse(str_of(g_string_append(text, "\r\n")->str), &msg);
        for (unsigned i = 0; i < routes; i++)
            cr_assert(sip_next_line(&msg, SIP_H_ROUTE, &field) &&
                      str_leading_u32(sip_field_value(&msg, field), -1) == i);
        cr_assert_not(sip_next_line(&msg, SIP_H_ROUTE, &field));
    }
}
