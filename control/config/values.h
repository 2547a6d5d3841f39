/* Reads and checks single values. Each check_ function is a text_check_fn. */
#pragma once

#include "control/config/units.h"

text_check_fn check_address, check_own_address, check_prefix, check_source, check_floating,
    check_redis_server, check_mac, check_endpoint, check_server, check_interface_name, check_name,
    check_host, check_advertise, check_match, check_number, check_uri, check_node_uri, check_url,
    check_device, check_pci_address;
