targets = ['adverts', 'captures', 'channel', 'cops', 'frames', 'multipart', 'recogniser', 'sdp', 'sip']
sources = ['fuzz.c', 'host.c', 'node.c']
libraries = [dpdk, numa, xdp, audit_dependencies]
foreach dependency : control_dependencies
    if dependency.type_name() != 'internal'
        libraries += dependency
    endif
endforeach
libraries += libevent

if not get_option('fuzz')
    # Only so that scripts/lint knows how they compile.
    foreach target : targets
        sources += target + '.c'
    endforeach
    static_library(
        'fuzzed',
        sources,
        include_directories: root,
        dependencies: libraries,
        build_by_default: false,
    )
    subdir_done()
endif

# CI makes this build afresh, so it is kept short: the path of a usual message is compiled as the
# one unit that it can be, and what no target reaches is left out.
usual_path = '../../dataplane/worker/vector_build.c'
in_usual_path = import('fs').read(usual_path)
rig_sources = []
foreach name : ['config_text', 'differ', 'frames', 'rig']
    rig_sources += '../unit/support' / name + '.c'
endforeach
sources = [usual_path, sources, audit_sources, rig_sources]
foreach file : common_sources + dataplane_sources
    if not in_usual_path.contains('"dataplane' / file) and file not in [
        'net/tap.c',
        'service/kernel.c',
        'service/port_report.c',
        'service/port_reset.c',
        'service/port_watch.c',
        'service/service.c',
    ]
        sources += '../../dataplane' / file
    endif
endforeach
foreach file : control_sources
    if file in [
        'admission/cops/client_info.c',
        'admission/cops/message.c',
        'admission/cops/requests.c',
        'admission/tunnels/edits.c',
        'sip/css/parts.c',
        'sip/css/wrap.c',
        'sip/message.c',
        'sip/refusal.c',
        'sip/registrar/records.c',
        'sip/trunk/members.c',
        'store/secret.c',
    ] or file.split('/')[0] in ['base', 'config'] or (
        file.startswith('admission/management/') and not file.endswith('/qos.c')
    )
        sources += '../../control' / file
    endif
endforeach

instruments = [
    '-fsanitize=address,undefined,fuzzer-no-link',
    # ASan finds these too, and checking twice makes the build much longer.
    '-fno-sanitize=null,object-size',
    '-fno-sanitize-recover=all',
    '-fsanitize-ignorelist=' + meson.current_source_dir() / 'ignore.txt',
    '-ffunction-sections',
    '-gline-tables-only',
]
fuzzed = static_library(
    'fuzzed',
    sources,
    c_pch: 'pch/system.h',
    c_args: [instruments, dataplane_arguments],
    include_directories: root,
    dependencies: libraries,
)

# The vector paths go without sanitizers, so that they make the wide loads that they do in earnest;
# their input ends at a guard page. clang has no -fwhole-program, so objcopy hides what would clash.
variants = []
foreach name, instructions : vector_instructions
    variant = static_library(
        name,
        usual_path,
        c_args: instructions + ['-mbmi', '-mbmi2', '-DINGRESS=ingress_' + name],
        include_directories: root,
        dependencies: libraries,
    )
    shown = ['--keep-global-symbol=ingress_' + name]
    foreach function : ['sip_parse', 'sip_recognise', 'sdp_read_rate']
        shown += '--redefine-sym=@0@=@0@_@1@'.format(function, name)
        shown += '--keep-global-symbol=@0@_@1@'.format(function, name)
    endforeach
    variants += custom_target(
        input: variant.extract_all_objects(recursive: false),
        output: name + '.o',
        command: [find_program('objcopy'), shown, '@INPUT@', '@OUTPUT@'],
    )
endforeach

foreach target : targets
    executable(
        target,
        target + '.c',
        variants,
        c_args: instruments,
        include_directories: root,
        link_with: fuzzed,
        # Functions that are not reached may call into what was left out.
        link_args: [
            '-fsanitize=address,undefined,fuzzer',
            '-fuse-ld=lld',
            '-Wl,--gc-sections',
            '-Wl,--defsym=submission_avx2=submission_portable',
        ],
        dependencies: [libraries, meson.get_compiler('c').find_library('rte_net_ring')],
    )
endforeach
