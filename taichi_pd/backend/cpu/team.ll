; The threads that divide a parallel loop among them. threads.py says how they do.
;
; A team is a row of cache lines, of 8 numbers each. The first has the count of threads, the function that offers the
; core to another process, and the loop: its body, frame, start, stop and chunk. The second counts the chunks that are
; not yet done. Each thread's quota follows, as its first chunk plus 2³² times its end.

; Called by a kernel, for each of its parallel loops.
define void @NAME.lead(ptr %team, ptr %body, ptr %frame, i32 %start, i32 %stop, i32 %chunk) nounwind {
  %threads = load i64, ptr %team
  %turns = sub i32 %stop, %start
  %is_alone = icmp eq i64 %threads, 1
  %is_short = icmp sle i32 %turns, %chunk
  %is_serial = or i1 %is_alone, %is_short
  br i1 %is_serial, label %serial, label %parallel
serial:
  call void %body(ptr %frame, i32 %start, i32 %stop)
  ret void
parallel:
  %loop = getelementptr i64, ptr %team, i64 2
  %l1 = insertvalue {ptr, ptr, i32, i32, i32} poison, ptr %body, 0
  %l2 = insertvalue {ptr, ptr, i32, i32, i32} %l1, ptr %frame, 1
  %l3 = insertvalue {ptr, ptr, i32, i32, i32} %l2, i32 %start, 2
  %l4 = insertvalue {ptr, ptr, i32, i32, i32} %l3, i32 %stop, 3
  %l5 = insertvalue {ptr, ptr, i32, i32, i32} %l4, i32 %chunk, 4
  store {ptr, ptr, i32, i32, i32} %l5, ptr %loop
  %last_turn = sub i32 %turns, 1
  %last_chunk = sdiv i32 %last_turn, %chunk
  %wide = zext i32 %last_chunk to i64
  %chunks = add i64 %wide, 1
  %undone = getelementptr i64, ptr %team, i64 8
  store atomic i64 %chunks, ptr %undone monotonic, align 8
  br label %deal
deal:
  %above = phi i64 [%threads, %parallel], [%thread, %deal]
  %end = phi i64 [%chunks, %parallel], [%first, %deal]
  %thread = sub i64 %above, 1
  %scaled = mul i64 %chunks, %thread
  %first = udiv i64 %scaled, %threads
  %high = shl i64 %end, 32
  %range = or i64 %high, %first
  %quota = call ptr @quota(ptr %team, i64 %thread)
  store atomic i64 %range, ptr %quota release, align 8
  %is_dealt = icmp eq i64 %thread, 0
  br i1 %is_dealt, label %work, label %deal
work:
  call void @work(ptr %team, i64 0)
  br label %wait
wait:
  %is_done = call i1 @comes_true(ptr %team, ptr %undone, i1 false)
  br i1 %is_done, label %done, label %wait
done:
  ret void
}

; Returns once it has looked for work so many times in vain.
define void @NAME.help(ptr %team, i64 %thread, i64 %patience) nounwind {
start:
  %quota = call ptr @quota(ptr %team, i64 %thread)
  br label %look
look:
  %left = phi i64 [%patience, %start], [%patience, %work], [%fewer, %idle]
  %has_work = call i1 @comes_true(ptr %team, ptr %quota, i1 true)
  br i1 %has_work, label %work, label %idle
work:
  call void @work(ptr %team, i64 %thread)
  br label %look
idle:
  %fewer = sub i64 %left, 1
  %is_tired = icmp eq i64 %fewer, 0
  br i1 %is_tired, label %sleep, label %look
sleep:
  ret void
}

define internal ptr @quota(ptr %team, i64 %thread) {
  %line = add i64 %thread, 2
  %quota = getelementptr [8 x i64], ptr %team, i64 %line
  ret ptr %quota
}

; Spins for a moment, until the two halves of a word do or do not differ. Failing that, it offers the core to others.
define internal i1 @comes_true(ptr %team, ptr %word, i1 %differ) {
start:
  br label %look
look:
  %count = phi i32 [0, %start], [%more, %again]
  %now = load atomic i64, ptr %word acquire, align 8
  %low = and i64 %now, 4294967295
  %high = lshr i64 %now, 32
  %differs = icmp ne i64 %low, %high
  %is_true = icmp eq i1 %differs, %differ
  br i1 %is_true, label %yes, label %again
again:
  PAUSE
  %more = add i32 %count, 1
  %is_over = icmp eq i32 %more, 50
  br i1 %is_over, label %no, label %look
yes:
  ret i1 true
no:
  %place = getelementptr i64, ptr %team, i64 1
  %offer = load ptr, ptr %place
  call i32 %offer()
  ret i1 false
}

; The loop is read only once a chunk is claimed, since until then another may take its place.
define internal void @work(ptr %team, i64 %thread) {
start:
  %threads = load i64, ptr %team
  br label %visit
visit:
  %visited = phi i64 [0, %start], [%onward, %next]
  %done_before = phi i64 [0, %start], [%done, %next]
  %sum = add i64 %thread, %visited
  %owner = urem i64 %sum, %threads
  %quota = call ptr @quota(ptr %team, i64 %owner)
  %is_own = icmp eq i64 %visited, 0
  br label %look
look:
  %done = phi i64 [%done_before, %visit], [%done, %claim], [%one_more, %run]
  %range = load atomic i64, ptr %quota monotonic, align 8
  %first = and i64 %range, 4294967295
  %end = lshr i64 %range, 32
  %is_empty = icmp eq i64 %first, %end
  br i1 %is_empty, label %next, label %claim
claim:
  %change = select i1 %is_own, i64 1, i64 -4294967296
  %rest = add i64 %range, %change
  %outcome = cmpxchg ptr %quota, i64 %range, i64 %rest acquire monotonic
  %is_claimed = extractvalue {i64, i1} %outcome, 1
  br i1 %is_claimed, label %run, label %look
run:
  %place = getelementptr i64, ptr %team, i64 2
  %loop = load {ptr, ptr, i32, i32, i32}, ptr %place
  %body = extractvalue {ptr, ptr, i32, i32, i32} %loop, 0
  %frame = extractvalue {ptr, ptr, i32, i32, i32} %loop, 1
  %origin = extractvalue {ptr, ptr, i32, i32, i32} %loop, 2
  %stop = extractvalue {ptr, ptr, i32, i32, i32} %loop, 3
  %chunk = extractvalue {ptr, ptr, i32, i32, i32} %loop, 4
  %last = sub i64 %end, 1
  %wide = select i1 %is_own, i64 %first, i64 %last
  %number = trunc i64 %wide to i32
  %offset = mul i32 %number, %chunk
  %from = add i32 %origin, %offset
  %beyond = add i32 %from, %chunk
  %is_inside = icmp slt i32 %beyond, %stop
  %to = select i1 %is_inside, i32 %beyond, i32 %stop
  call void %body(ptr %frame, i32 %from, i32 %to)
  %one_more = add i64 %done, 1
  br label %look
next:
  %onward = add i64 %visited, 1
  %is_over = icmp eq i64 %onward, %threads
  br i1 %is_over, label %report, label %visit
report:
  %undone = getelementptr i64, ptr %team, i64 8
  atomicrmw sub ptr %undone, i64 %done release
  ret void
}
