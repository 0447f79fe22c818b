; With basic-block sections, the exception tables of the parts overlap.
target triple = "x86_64-unknown-linux-gnu"
declare void @work()
declare i32 @my_personality(...)
define void @step(i1 %c) uwtable personality ptr @my_personality {
  br i1 %c, label %yes, label %no
yes:
  call void @work()
  br label %no
no:
  ret void
}
