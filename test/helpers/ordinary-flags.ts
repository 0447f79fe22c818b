// The flags that ordinary builds give gcc and clang, and seeded combinations of them that the compilers take.

/** A build has at most one of each group. An entry may be several words that belong together. */
const SHARED = {
  level: ['-O0', '-O1', '-O2', '-O3', '-Os'],
  // First, so that its -g does not override a level.
  debugFile: ['-g -gsplit-dwarf', '-g -gz'],
  debug: ['-g1', '-g', '-g3', '-gdwarf-4'],
  sanitizer: ['-fsanitize=address', '-fsanitize=thread'],
  undefined: ['-fsanitize=undefined'],
  profile: ['--coverage', '-fprofile-generate', '-pg'],
  model: ['-mcmodel=medium', '-mcmodel=large'],
  protector: ['-fstack-protector-strong', '-fstack-protector-all'],
  clash: ['-fstack-clash-protection'],
  position: ['-fPIC', '-fPIE -pie', '-fno-pie -no-pie'],
  plt: ['-fno-plt'],
  sections: ['-ffunction-sections -fdata-sections -Wl,--gc-sections'],
  cet: ['-fcf-protection=full', '-fcf-protection=branch'],
  frame: ['-fno-omit-frame-pointer', '-fomit-frame-pointer'],
  visibility: ['-fvisibility=hidden'],
  redZone: ['-mno-red-zone'],
  tables: ['-fno-jump-tables'],
  unwinding: ['-fexceptions', '-fno-asynchronous-unwind-tables'],
  loops: ['-funroll-loops'],
  variables: ['-ftrivial-auto-var-init=pattern'],
  registers: ['-fzero-call-used-regs=used-gpr'],
  entries: ['-finstrument-functions', '-fpatchable-function-entry=4'],
  overflow: ['-ftrapv', '-fwrapv'],
};

const GROUPS = {
  gcc: {
    ...SHARED,
    level: [...SHARED.level, '-Og'],
    assembly: ['-fverbose-asm', '-masm=intel', '-pipe'],
  },
  'clang-22': {
    ...SHARED,
    level: [...SHARED.level, '-Oz'],
    sanitizer: [...SHARED.sanitizer, '-fsanitize=memory', '-fsanitize=safe-stack'],
    profile: [...SHARED.profile, '-fprofile-instr-generate -fcoverage-mapping'],
    assembly: ['-fno-integrated-as', '-masm=intel'],
  },
};

/** Words that no build has all of. */
const CONFLICTS = [
  // These fail without mirfence too.
  ['-pg', '-fomit-frame-pointer'],
  ['-pg', '-masm=intel'],
  ['-fsanitize=safe-stack', '-fsanitize=undefined'],
  ...['-pg', '--coverage', '-fprofile-generate', '-fprofile-instr-generate'].map((flag) => ['-fsanitize=memory', flag]),
  ['-fno-integrated-as', '-fpatchable-function-entry=4', '-Wl,--gc-sections'],
];

export const COMPILERS = Object.keys(GROUPS);

function hasConflict(entries) {
  const words = entries.flatMap((entry) => entry.split(' '));
  return CONFLICTS.some((conflict) => conflict.every((word) => words.includes(word)));
}

/** Deals every entry out once, to as few builds as the largest group needs, or more where entries conflict. */
export function combinations(compiler, dice) {
  const groups = Object.values(GROUPS[compiler]);
  const builds = Array.from({ length: Math.max(...groups.map(({ length }) => length)) }, () => []);
  for (const group of groups) {
    for (const entry of group) {
      const open = builds.filter(
        (build) => !build.some((other) => group.includes(other)) && !hasConflict([...build, entry]),
      );
      if (open.length > 0) dice.pick(open).push(entry);
      else builds.push([entry]);
    }
  }
  return builds.map((entries) => entries.join(' '));
}
