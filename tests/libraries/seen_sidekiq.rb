# Leaves Sidekiq jobs in every state, and prints what Sidekiq's API says of them. See test_queue_view.py.
require "sidekiq"
require "sidekiq/api"

redis = {url: "redis://127.0.0.1:#{ENV.fetch("PORT")}"}
Sidekiq.configure_client { |config| config.redis = redis }
Sidekiq.configure_server { |config| config.redis = redis }

class Job
  include Sidekiq::Worker
  sidekiq_retry_in { 3600 }

  def perform(what)
    what == "fail" ? raise("failed") : sleep
  end
end

if Sidekiq.server?
  # Running jobs are published with the heartbeat, which is otherwise five seconds apart.
  require "sidekiq/launcher"
  Sidekiq::Launcher.define_method(:sleep) { |seconds| Kernel.sleep([seconds, 0.1].min) }
  return
end

Job.set(queue: "mail").perform_async("fail")
3.times { Job.set(queue: "mail", retry: 0).perform_async("fail") }
9.times { Job.set(queue: "mail").perform_async("hang") }
4.times { Job.set(queue: "mail").perform_in(3600, "hang") }
2.times { Job.set(queue: "idle").perform_async("hang") }
Job.set(queue: "later").perform_in(7200, "hang")
worker = spawn("sidekiq", "-r", File.expand_path(__FILE__), "-q", "mail", "-c", "2", out: :err)
begin
  sleep 0.02 until Sidekiq::Queue.new("mail").size == 7 && Sidekiq::DeadSet.new.size == 3 &&
    Sidekiq::RetrySet.new.size == 1 &&
    Sidekiq::Workers.new.count { |_, _, work| work["payload"]["args"] == ["hang"] } == 2
  figures = %w[mail idle later].to_h do |name|
    queue = Sidekiq::Queue.new(name)
    own = ->(set) { set.count { |job| job.queue == name } }
    [name, {
      waiting: queue.size,
      delayed: own[Sidekiq::ScheduledSet.new] + own[Sidekiq::RetrySet.new],
      active: Sidekiq::Workers.new.count { |_, _, work| work["queue"] == name },
      failed: own[Sidekiq::DeadSet.new],
      workers: Sidekiq::ProcessSet.new.count { |process| process["queues"].include?(name) },
      oldest: queue.map { |job| job.enqueued_at.to_f * 1000 }.min
    }]
  end
  puts JSON.generate(figures)
  $stdout.flush
  $stdin.read
ensure
  Process.kill("KILL", worker)
end
