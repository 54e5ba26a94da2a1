project(
  'flowsparse', 'c',
  meson_version: '>=1.3',
  default_options: ['buildtype=release', 'c_std=gnu11,c11'],
)

py = import('python').find_installation(pure: false)
cc = meson.get_compiler('c')
openmp = dependency('openmp', language: 'c', required: get_option('openmp'))
libm = cc.find_library('m', required: false)

# These let loops vectorise and change no result, unlike -ffast-math.
c_args = []
foreach flag : ['-fno-math-errno', '-fno-trapping-math', '-fopenmp-simd', '-Wno-psabi']
  c_args += cc.get_supported_arguments(cc.get_id() == 'clang-cl' ? '/clang:' + flag : flag)
endforeach
if host_machine.system() == 'windows'
  c_args += '-D_USE_MATH_DEFINES'
  if cc.get_id() == 'gcc'
    # GCC spills AVX registers with aligned moves, but cannot align the stack of Windows for them.
    c_args += '-Wa,-muse-unaligned-vector-move'
  endif
endif
if get_option('portable')
  c_args += '-DFS_PORTABLE'
endif
add_project_arguments(c_args, language: 'c')

checked = get_option('boundscheck') ? 'True' : 'False'
cython_args = [
  '-3', '--shared=flowsparse._cyutility', '-I', meson.project_source_root(),
  '-X', 'boundscheck=' + checked, '-X', 'initializedcheck=' + checked,
  '-X', 'wraparound=False', '-X', 'cdivision=True', '-X', 'auto_pickle=False', '-X', 'binding=False',
]

subdir('flowsparse')
