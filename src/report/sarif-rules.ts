// The kinds of finding, as SARIF's rules. Their ids are stored by code hosts, so they must not change.

export const RULES = {
  'open-gadget': {
    summary: 'A loaded value or an argument reaches a sink unfenced.',
    help: 'Build the code with mirfence, or put lfence between the source and the sink.',
  },
  'bare-return': {
    summary: 'A return loads its target and branches in one instruction.',
    help: 'Build the code with mirfence, which rewrites it.',
  },
  'memory-indirect-branch': {
    summary: 'A jump or call through memory loads its target and branches in one instruction.',
    help: 'Build the code with mirfence, or load the target into a register and put lfence before the branch.',
  },
  'repeated-compare': {
    summary: 'A repeated cmps or scas branches on what it loads.',
    help: 'Build the code with mirfence, which rewrites it as a loop.',
  },
  'not-analysed': {
    summary: 'Code could not be analysed, so it is not known to be safe.',
    help: 'Each result gives its own remedy.',
  },
  'host-register': {
    summary: "An enclave's entry code relies on a register that the host chose.",
    help: "Overwrite the register first. A fence does not help, since the host's value is real.",
  },
  'executable-first-page': {
    summary: "The enclave's first page is executable, so an injected zero leads to code.",
    help: 'Link with -z separate-code, or start with a segment of data.',
  },
  'imported-function': {
    summary: 'The result rests on an imported function, which was not audited.',
    help: 'Link hardened code in statically.',
  },
  'needed-library': {
    summary: 'The result rests on a shared library, which was not audited.',
    help: 'Link hardened code in statically.',
  },
  'unfenced-interface': {
    summary: 'An exported symbol is safe only if its users in other files fence.',
    help: 'Stop exporting it, or put lfence in it.',
  },
} as const;

export type RuleId = keyof typeof RULES;
