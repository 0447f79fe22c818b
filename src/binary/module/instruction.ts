// An instruction at an address. It says nothing of control flow beyond its own bytes: the edges are in the graph.
import { isDirect, type Form } from '../decode/form.js';

export interface Instruction {
  /** A small number that is unique in its file, for use as an index. */
  readonly id: number;
  readonly address: number;
  /** The address just after it. */
  readonly next: number;
  readonly form: Form;
  /**
   * The target of a direct branch or call. Otherwise, the address that the displacement of its memory operand stands
   * for, if that is one: `table` in `lea table(%rip), %rax` or `jmp *table(,%rax,8)`.
   */
  readonly reference: number | undefined;
  /** Its immediate, where that is an address: `table` in `mov $table, %eax`. */
  readonly constant: number | undefined;
}

/** The address that it takes as a value, by `lea table(%rip), %rax` or by `mov $table, %eax`. */
export function addressTakenBy({ form, reference, constant }: Instruction): number | undefined {
  return form.operation === 'load-address' ? reference : constant;
}

/** The address in its memory operand, as opposed to the target of a direct branch. */
export function memoryReferenceOf({ form, reference }: Instruction): number | undefined {
  return isDirect(form) ? undefined : reference;
}

/** A map from the instructions of one file. It is an array inside, since it may have an entry for millions of them. */
export class InstructionMap<Value> {
  private readonly values: (Value | undefined)[] = [];

  get({ id }: Instruction): Value | undefined {
    return id < this.values.length ? this.values[id] : undefined;
  }

  set({ id }: Instruction, value: Value): void {
    // V8 would turn an array with a long gap into a hash table.
    while (this.values.length < id) this.values.push(undefined);
    this.values[id] = value;
  }
}
