// The calls that do not come back to the instruction after them.
import type { Instruction } from '../module/instruction.js';
import type { Module } from '../module/module.js';

const NEVER_RETURNS = new RegExp(
  `^(?:${[
    'abort|_?exit|_Exit|quick_exit|pthread_exit|_?(?:sig)?longjmp|__longjmp_chk|__assert_fail|__stack_chk_fail',
    '__chk_fail|_Unwind_Resume|__cxa_(?:throw|rethrow|bad_cast|bad_typeid|call_unexpected|throw_bad_array_new_length)',
    '_ZSt9terminatev|_ZSt\\d+__throw_.*',
  ].join('|')})$`,
);

/** `pop %r11; lfence; jmp *%r11` starts its last instruction within this many bytes. */
const PROTECTED_RETURN_WITHIN = 8;

/**
 * Whether the call seems only to push an address for the code that it goes to. It then counts as a jump:
 *
 *      call 1f                     call 1f
 *   1: popq %rax                   .asciz "text"
 *                               1: popq %rsi
 */
export function pushesAddress({ code, image, functions }: Module, { form, reference, next }: Instruction): boolean {
  if (form.control !== 'call') return false;
  const target = reference!;
  if (!code.isOwn(target) || functions.at(target)!.ranges.some(({ start }) => start === target)) return false;
  if (target === next) return true;
  const end = Math.min(target + PROTECTED_RETURN_WITHIN, image.regionAt(target)!.end);
  const [first, ...rest] = code.sweep({ start: target, end }).map((instruction) => instruction.form);
  if (first.operation !== 'pop' || first.memory) return false;
  // A callee that pops its return address only to jump to it is a real one.
  const [popped] = first.operands;
  return !rest.slice(0, 2).some(({ control, operands }) => control === 'indirect-jump' && operands[0] === popped);
}

/** Whether a data object starts right after the call. One with no size, inside the caller, only labels an instruction. */
function isFollowedByData({ dataObjects, functions }: Module, { address, next }: Instruction): boolean {
  if (!dataObjects.has(next)) return false;
  const fn = functions.at(address)!;
  const isOnlyLabel = dataObjects.get(next) === undefined && fn.isSized && functions.at(next) === fn;
  return !isOnlyLabel;
}

/** Whether control may go on at the instruction after the call. */
export function mayReturn(module: Module, call: Instruction): boolean {
  const { code, functions, names } = module;
  const isDirect = call.form.control === 'call';
  if (isFollowedByData(module, call)) return false;
  if (isDirect && NEVER_RETURNS.test(names.externalAt(call.reference!) ?? '')) return false;
  const fn = functions.at(call.address)!;
  const following = functions.at(call.next);
  if (following === fn || !fn.isSized) return true;
  // A call that ends its function does not come back, unless it may be meant to fall through into the next function.
  return following?.isCode === true && isDirect && code.isOwn(call.reference!);
}
