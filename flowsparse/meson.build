# Cython's memoryview support is compiled once and shared by all the extensions.
cyutility = custom_target(
  output: '_cyutility.c',
  command: [meson.get_compiler('cython').cmd_array(), '-3', '--generate-shared=@OUTPUT@'],
)
py.extension_module('_cyutility', cyutility, subdir: 'flowsparse', install: true)

# From 1.18 SciPy names the type of its BLAS's integers, which may have 64 bits.
find_blas_int = '''
import importlib.util, pathlib
folder = pathlib.Path(importlib.util.find_spec("scipy").origin).parent
named = "blas_int" in (folder / "linalg" / "cython_blas.pxd").read_text()
print("from scipy.linalg.cython_blas cimport blas_int" if named else "ctypedef int blas_int")
'''
configure_file(output: 'blas_int.pxi', command: [py, '-c', find_blas_int], capture: true)
cython_args += ['-I', meson.current_build_dir()]

extensions = {
  '_files': ['tokens'],
  '_runtime': ['machine'],
  'costs': ['_kernels'],
  'linalg/_iterative': ['approximate', 'core_laplacian', 'krylov', 'reduction', 'saddle'],
  'linalg': ['_normal_products'],
  'linalg/_numeric': ['columns', 'dense', 'factorization', 'supernodal'],
  'linalg/_ordering': ['amd', 'dissection'],
  'linalg/_symbolic': ['amalgamate', 'components', 'counts', 'etree', 'graph', 'indexing', 'postorder', 'reach'],
  'solvers/_methods': ['barrier', 'clipping', 'sweeps'],
  'solvers/_scaling': ['passes'],
  'solvers/_systems': ['arcs'],
  'solvers/_verify': ['optimality', 'residuals'],
  'traffic/_equilibrium': ['balance', 'bundles', 'roads', 'shortest_paths'],
  'water/_period': ['events', 'implicit', 'journal', 'rules', 'simulation', 'stability'],
  'water/_plan': ['skeleton'],
  'water/_steady': ['bordered', 'circuit', 'devices', 'newton', 'switching', 'zones'],
}

foreach folder, names : extensions
  foreach name : names
    py.extension_module(
      name, folder / name + '.pyx',
      cython_args: cython_args,
      include_directories: include_directories('.'),
      dependencies: [openmp, libm],
      subdir: 'flowsparse' / folder,
      install: true,
    )
  endforeach
endforeach

caches = ['__pycache__']
foreach folder : extensions.keys() + [
  '_utils', 'cli', 'datasets', 'solvers', 'traffic', 'traffic/_formats', 'water', 'water/_elements', 'water/_inp',
  'water/_studies',
]
  caches += folder / '__pycache__'
endforeach

install_subdir(
  '.',
  install_dir: py.get_install_dir() / 'flowsparse',
  strip_directory: true,
  install_tag: 'python-runtime',
  exclude_files: ['meson.build'],
  exclude_directories: caches,
)
