/* What NICs do that the in-memory ports do not, played by changing those. */
#include "tests/unit/support/talk.h"

#include <glib/gstdio.h>
#include <rte_ip.h>

#include "dataplane/net/drivers.h"
#include "dataplane/net/frame.h"
#include "dataplane/net/multicast.h"
#include "dataplane/net/port_start.h"
#include "dataplane/service/hugepages.h"

/* It is for drivers, and so in no installed header. */
int rte_eth_dev_callback_process(struct rte_eth_dev *device, enum rte_eth_event_type event,
                                 void *result);
struct rte_eth_dev *rte_eth_dev_allocated(const char *name);

static struct port *const access_port = &rig.shared.ports.list[ACCESS];
static struct port *const core_port = &rig.shared.ports.list[CORE];
static eth_tx_burst_t real_burst;

static void start(void)
{
    rig_start((struct rig_config){.workers = 2, .top = USUAL_TOP});
    real_burst = rte_eth_fp_ops[core_port->id].tx_pkt_burst;
}

TestSuite(ports, .init = start, .fini = finish);

static struct rte_mbuf *mbuf_of(const char *message)
{
    struct datagram_spec spec = rig_spec_from(endpoint_at(PHONE));
    g_autoptr(GPtrArray) frames = frames_build(&spec, str_of(message), 1500);

    return rig_mbuf(ACCESS, text_of(frames->pdata[0]));
}

static void receive(struct rte_mbuf *mbuf)
{
    cr_assert_eq(rte_ring_enqueue(rig.rx[ACCESS][0], mbuf), 0);
    rig_run();
}

static uint64_t lost_at_core(bool to_link)
{
    uint64_t lost = 0;

    for (unsigned id = 0; id < rig.setup.worker_count; id++) {
        const struct tx_batch *batch = &rig.shared.workers[id]->output.batches[CORE];
        lost += to_link ? batch->link_down : batch->tx_full;
    }
    return lost;
}

Test(ports, a_good_sum_is_believed_only_of_a_packet_that_the_nic_has_understood)
{
    static const struct {
        size_t damaged;
        uint32_t type;
        bool believed;
    } cases[] = {{40, 0},
                 {40, RTE_PTYPE_L3_IPV4 | RTE_PTYPE_L4_NONFRAG},
                 {24, RTE_PTYPE_L4_UDP},
                 {40, RTE_PTYPE_L3_IPV4 | RTE_PTYPE_L4_UDP, true}};

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct rte_mbuf *mbuf = mbuf_of(REQUEST());
        rte_pktmbuf_mtod(mbuf, char *)[cases[i].damaged] ^= 1;
        mbuf->ol_flags = RTE_MBUF_F_RX_IP_CKSUM_GOOD | RTE_MBUF_F_RX_L4_CKSUM_GOOD;
        mbuf->packet_type = cases[i].type;
        receive(mbuf);
        cr_assert_eq(take() != NULL, cases[i].believed, "case %zu", i);
    }
    cr_assert_eq(rig_count(VERDICT_BAD_CHECKSUM), 3);
}

static bool has_right_sum(const struct rte_ipv4_hdr *ip)
{
    uint32_t sum = (uint32_t)rte_ipv4_phdr_cksum(ip, 0) +
                   rte_raw_cksum(ip + 1, rte_be_to_cpu_16(ip->total_length) - sizeof(*ip));

    return sum % 0xffff == 0;
}

Test(ports, a_sum_that_was_left_to_the_port_is_finished_for_the_kernel)
{
    for (int tcp = 0; tcp < 2; tcp++) {
        struct rte_mbuf *mbuf = mbuf_of(REQUEST());
        struct rte_ipv4_hdr *ip =
            rte_pktmbuf_mtod_offset(mbuf, struct rte_ipv4_hdr *, RTE_ETHER_HDR_LEN);
        ip->next_proto_id = tcp ? IPPROTO_TCP : IPPROTO_UDP;
        uint16_t pseudo = rte_ipv4_phdr_cksum(ip, 0);
        memcpy((char *)(ip + 1) + (tcp ? 16 : 6), &pseudo, sizeof(pseudo));

        frame_finish_checksum(mbuf);
        cr_assert(!has_right_sum(ip), "nobody has vouched for it");
        mbuf->ol_flags = RTE_MBUF_F_RX_L4_CKSUM_NONE;
        frame_finish_checksum(mbuf);
        cr_assert(has_right_sum(ip));
        rte_pktmbuf_free(mbuf);
    }
}

Test(ports, a_frame_in_two_buffers_is_forwarded_whole)
{
    const char *request = padded(REQUEST(), 1000);
    struct rte_mbuf *head = mbuf_of(request);
    struct rte_mbuf *tail =
        rig_mbuf(ACCESS, (struct str){rte_pktmbuf_mtod_offset(head, char *, 542), 500});

    access_port->may_chain = true;
    rte_pktmbuf_trim(head, 500);
    memset(rte_pktmbuf_mtod_offset(head, char *, 542), 0, 500);
    cr_assert_eq(rte_pktmbuf_chain(head, tail), 0);
    receive(head);
    assert_holds(take(), request + 500);
}

Test(ports, with_no_link_nothing_counts_as_sent)
{
    core_port->state = PORT_NO_LINK;
    cr_assert_null(exchange(PHONE, REQUEST(), VERDICT_LINK_DOWN));
    cr_assert_eq(lost_at_core(true), 1);
    core_port->state = PORT_UP;
    forwarded(PHONE, REQUEST());
}

Test(ports, that_are_stopped_are_not_read)
{
    access_port->state = PORT_STOPPED;
    receive(mbuf_of(REQUEST()));
    cr_assert_null(take());
    access_port->state = PORT_UP;
    rig_run();
    cr_assert_not_null(take());
}

static uint16_t send_nothing(void *queue, struct rte_mbuf **mbufs, uint16_t count)
{
    (void)queue;
    (void)mbufs;
    (void)count;
    return 0;
}

Test(ports, a_frame_that_another_worker_fails_to_send_is_not_counted_as_sent)
{
    for (unsigned id = 0; id < 2; id++)
        if (rig.shared.workers[id]->output.batches[CORE].queue != 0)
            rig.shared.workers[id]->output.batches[CORE].queue = -1;
    for (int i = 0; i < 4; i++)
        forwarded(PHONE, REQUEST());
    rte_eth_fp_ops[core_port->id].tx_pkt_burst = send_nothing;
    for (int i = 0; i < 4; i++)
        cr_assert_null(exchange(PHONE, REQUEST(), VERDICT_TX_FULL));
    cr_assert_eq(lost_at_core(false), 4);
}

/* As a bond does when one of its members is full. */
static uint16_t send_only_the_last(void *queue, struct rte_mbuf **mbufs, uint16_t count)
{
    if (count != 2 || real_burst(queue, mbufs + 1, 1) != 1)
        return 0;
    mbufs[1] = mbufs[0];
    return 1;
}

Test(ports, a_bond_has_the_frames_counted_that_it_sent)
{
    struct output *output = &rig.shared.workers[0]->output;

    core_port->member_count = 2;
    rte_eth_fp_ops[core_port->id].tx_pkt_burst = send_only_the_last;
    output_to_port(output, core_port, mbuf_of(REQUEST()), VERDICT_COMPACTED);
    output_to_port(output, core_port, mbuf_of(REQUEST()), VERDICT_FORWARDED);
    output_flush(output);
    core_port->member_count = 0;
    void *sent = NULL;
    cr_assert(rte_ring_dequeue(rig.tx[CORE], &sent) == 0 && rte_ring_empty(rig.tx[CORE]));
    rte_pktmbuf_free(sent);
    cr_assert(rig_count(VERDICT_FORWARDED) == 1 && rig_count(VERDICT_TX_FULL) == 1);
    cr_assert_eq(rig_count(VERDICT_COMPACTED), 0);
}

Test(ports, a_sum_that_the_driver_declines_is_made_in_software)
{
    core_port->tx_checksum = core_port->prepares = true;
    rte_eth_fp_ops[core_port->id].tx_pkt_prepare = send_nothing;
    for (int i = 0; i < 6; i++)
        inject_bytes(PHONE, str_of(REQUEST()));
    rig_run();
    for (int i = 0; i < 6; i++)
        cr_assert_not_null(take(), "it checks the sum");
}

Test(ports, a_driver_can_ask_for_a_reset)
{
    struct rte_eth_dev *device = rte_eth_dev_allocated("net_ring_1");

    rte_eth_dev_callback_process(device, RTE_ETH_EVENT_INTR_LSC, NULL);
    cr_assert(!core_port->device.wants_reset);
    rte_eth_dev_callback_process(device, RTE_ETH_EVENT_INTR_RESET, NULL);
    cr_assert(core_port->device.wants_reset && !access_port->device.wants_reset);
}

static bool gets_a_vlan_filter(uint8_t plain_interface, const char *driver)
{
    struct port port = {.has_vlans = true,
                        .most_tags = 1,
                        .plain_interface = plain_interface,
                        .device = {.kind = DEVICE_PCI, .driver = driver}};

    return port_wants_vlan_filter(&port);
}

Test(devices, filter_vlans_beside_an_untagged_interface_only_if_they_must)
{
    cr_assert(gets_a_vlan_filter(API_NO_INTERFACE, "mlx5_pci"));
    cr_assert(!gets_a_vlan_filter(0, "mlx5_pci"));
    cr_assert(gets_a_vlan_filter(0, "net_iavf"));
}

Test(ports, have_the_multicast_groups_of_their_own_interfaces)
{
    char table[] = "1    lo              1     0     333300000002\n"
                   "4    access          1     0     3333ff000001\n"
                   "5    core            1     0     01005e000001\n"
                   "4    access          2     0     01005e000012\n"
                   "4    access          1     1     3333ff000001\n";
    FILE *file = fmemopen(table, strlen(table), "r");

    access_port->is_lacp = true;
    struct multicast_groups groups = multicast_read(file, &rig.shared.ports, access_port);
    access_port->is_lacp = false;
    fclose(file);
    cr_assert_eq(groups.count, 3);
    cr_assert_arr_eq(groups.list, "\x01\x80\xc2\0\0\x02\x33\x33\xff\0\0\x01\x01\0\x5e\0\0\x12", 18);
}

static bool groups_are_cut_short(unsigned count, const char *driver)
{
    g_autoptr(GString) table = g_string_new("");

    for (unsigned i = 0; i < count; i++)
        g_string_append_printf(table, "4    access          1     0     3333ff%06x\n", i);
    FILE *file = fmemopen(table->str, table->len, "r");
    struct multicast_groups groups = multicast_read(file, &rig.shared.ports, access_port);
    fclose(file);
    return multicast_is_cut_short(&groups, &(struct device){.driver = driver});
}

Test(ports, know_when_a_virtual_function_is_left_without_some_groups)
{
    cr_assert(!groups_are_cut_short(30, "net_ixgbe_vf"));
    cr_assert(groups_are_cut_short(31, "net_ixgbe_vf"));
    cr_assert(!groups_are_cut_short(64, "net_iavf"));
    cr_assert(groups_are_cut_short(65, "net_iavf"));
    cr_assert(!groups_are_cut_short(65, "net_ixgbe"), "it takes all multicast");
}

Test(devices, keep_their_counts_when_the_driver_starts_again)
{
    struct device device = {0};

    device_count(&device, (uint64_t[PORT_COUNT_KINDS]){[PORT_SENT] = 10});
    device_count(&device, (uint64_t[PORT_COUNT_KINDS]){[PORT_SENT] = 3});
    device_count(&device, (uint64_t[PORT_COUNT_KINDS]){[PORT_SENT] = 4});
    cr_assert_eq(device.counts[PORT_SENT], 14);
}

Test(devices, are_known_by_their_ids)
{
    cr_assert_str_eq(driver_for_pci(0x8086, 0x1889), "iavf");
    cr_assert_str_eq(driver_for_pci(0x8086, 0x1592), "ice");
    cr_assert_str_eq(driver_for_pci(0x8086, 0x15e5), "ixgbe");
    cr_assert_str_eq(driver_for_pci(0x8086, 0x1521), "e1000");
    cr_assert_str_eq(driver_for_pci(0x15b3, 0x1017), "mlx5");
    cr_assert_null(driver_for_pci(0x10ec, 0x8139));
}

Test(devices, have_their_drivers_in_packages_of_debians_names)
{
    static const char *const cases[][2] = {{"i40e", " librte-net-i40e23`"},
                                           {"e1000", " librte-net-e1000-23`"},
                                           {"mlx5", " librte-net-mlx5-23`"}};

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        char text[128] = "";
        struct writer advice = writer_on(text, sizeof(text) - 1);
        driver_advise_package(cases[i][0], &advice);
        cr_expect(strstr(text, cases[i][1]), "%s", text);
    }
}

Test(hugepages, of_every_size_count_unless_they_are_reserved)
{
    static const char *const files[][3] = {{"hugepages-2048kB", "free_hugepages", "100\n"},
                                           {"hugepages-2048kB", "resv_hugepages", "40\n"},
                                           {"hugepages-1048576kB", "free_hugepages", "2\n"}};
    g_autofree char *top = g_dir_make_tmp(NULL, NULL);
    char path[PATH_MAX];

    for (size_t i = 0; i < ARRAY_SIZE(files); i++) {
        snprintf(path, sizeof(path), "%s/%s", top, files[i][0]);
        g_mkdir(path, 0700);
        snprintf(path, sizeof(path), "%s/%s/%s", top, files[i][0], files[i][1]);
        cr_assert(g_file_set_contents(path, files[i][2], -1, NULL));
    }
    cr_expect_eq(hugepages_free_megabytes(top), 120 + 2048);
    cr_assert(g_spawn_sync(NULL, (char *[]){(char *)"rm", (char *)"-r", top, NULL}, NULL,
                           G_SPAWN_SEARCH_PATH, NULL, NULL, NULL, NULL, NULL, NULL));
}
