// The steps from a source to a running program, by way of IR and mirfence llc.
import { MIRFENCE } from './run.js';

export function spliceTools({ tool }) {
  function emitModule(version, source, flags) {
    tool(`clang-${version}`, [...flags, '-S', '-emit-llvm', source, '-o', 'module.ll']);
    return 'module.ll';
  }

  const hardenToObject = (args) =>
    tool(MIRFENCE, ['llc', '--verify-splice', '-filetype=obj', ...args, '-o', 'module.o']);

  function linkAndRun(args) {
    tool('clang++-22', [...args, '-o', 'program']);
    return tool('./program');
  }

  return { emitModule, hardenToObject, linkAndRun };
}
