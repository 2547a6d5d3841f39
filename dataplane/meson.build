# What the control side may use too: no DPDK.
common_library = static_library(
    'common',
    'sip/address.c',
    'sip/base64.c',
    'sip/codec.c',
    'sip/compact.c',
    'sip/fields.c',
    'sip/framing.c',
    'sip/header.c',
    'sip/ip.c',
    'sip/isa.c',
    'sip/lines.c',
    'sip/message.c',
    'sip/mime.c',
    'sip/param.c',
    'sip/reply.c',
    'sip/sdp.c',
    'sip/size.c',
    'sip/splice.c',
    'sip/uri.c',
    'sip/via.c',
    'api/log.c',
    'api/record.c',
    'api/run_dir.c',
    'api/verdict.c',
    include_directories: root,
    dependencies: libevent,
)
common = declare_dependency(
    link_with: common_library,
    include_directories: root,
    dependencies: libevent,
)

dpdk = dependency('libdpdk', include_type: 'system')
xdp = [dependency('libbpf', include_type: 'system'), dependency('libxdp', include_type: 'system')]
vector_libraries = []
if host_machine.cpu_family() == 'x86_64'
    foreach name, instructions : {
        'avx2': ['-mavx2'],
        'avx512': ['-mavx512bw', '-mavx512dq', '-mavx512vl', '-mavx512vbmi', '-mavx512vbmi2'],
    }
        vector_libraries += static_library(
            name,
            'worker/vector_build.c',
            c_args: instructions + [
                '-mbmi',
                '-mbmi2',
                '-DINGRESS=ingress_' + name,
                '-fwhole-program',
                '-fno-plt',
                # Its wide loads of fields that were just stored one by one would stall.
                '-fno-tree-vectorize',
            ],
            override_options: ['b_lto=false'],
            dependencies: [common, dpdk],
        )
    endforeach
endif

dataplane_library = static_library(
    'dataplane',
    'net/checksum.c',
    'net/frame.c',
    'net/icmp.c',
    'net/linux_device.c',
    'net/output.c',
    'net/path.c',
    'net/port.c',
    'net/reassembly.c',
    'net/stun.c',
    'net/tap.c',
    'net/udp.c',
    'proxy/admit.c',
    'proxy/branch.c',
    'proxy/call_list.c',
    'proxy/measure.c',
    'proxy/next_hop.c',
    'proxy/proxy.c',
    'proxy/refuse.c',
    'proxy/request.c',
    'proxy/reservations.c',
    'proxy/response.c',
    'proxy/rewrite.c',
    'proxy/route.c',
    'proxy/settle.c',
    'proxy/token.c',
    'service/eal.c',
    'service/kernel.c',
    'service/link.c',
    'service/service.c',
    'tables/bindings.c',
    'tables/calls.c',
    'tables/keys.c',
    'tables/memo.c',
    'tables/memory.c',
    'tables/network.c',
    'tables/policy.c',
    'tables/rcu.c',
    'tables/table.c',
    'tables/tables.c',
    'tables/tunnels.c',
    'worker/create.c',
    'worker/dispatch.c',
    'worker/ingress.c',
    'worker/pipe.c',
    'worker/submit.c',
    'worker/worker.c',
    link_whole: vector_libraries,
    dependencies: [common, dpdk, threads, xdp],
)
dataplane = declare_dependency(link_with: dataplane_library, dependencies: [common, dpdk, threads])
