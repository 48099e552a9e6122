// ns-3's 802.11n in ad hoc mode, behind the C interface that channel.py loads.
//
// ns-3 has one simulator per process, so there is one network at a time. A node here is one radio,
// numbered in the order of adding. Node n has the MAC address n + 1 and, under OLSR or AODV, the IP
// address 10.0.0.0 + n + 1.

#include "notices.h"

#include "ns3/aodv-helper.h"
#include "ns3/arp-cache.h"
#include "ns3/boolean.h"
#include "ns3/double.h"
#include "ns3/frame-exchange-manager.h"
#include "ns3/internet-stack-helper.h"
#include "ns3/ipv4-address-helper.h"
#include "ns3/ipv4-interface.h"
#include "ns3/olsr-helper.h"
#include "ns3/propagation-delay-model.h"
#include "ns3/queue-item.h"
#include "ns3/rng-seed-manager.h"
#include "ns3/string.h"
#include "ns3/traffic-control-helper.h"
#include "ns3/traffic-control-layer.h"
#include "ns3/udp-socket-factory.h"
#include "ns3/uinteger.h"
#include "ns3/wifi-mac-queue.h"
#include "ns3/yans-wifi-channel.h"
#include "ns3/yans-wifi-helper.h"

namespace
{

// As in Linux's mac80211, a broadcast takes the best-effort queue whatever its DSCP.
uint8_t Priority(int receiver, int dscp)
{
    return receiver == EVERYONE ? 0 : dscp >> 3;
}

// Routing daemons mark their packets as network control. ns-3's OLSR and AODV do not.
std::size_t SelectQueue(Ptr<QueueItem> item)
{
    UseTag tag;
    SocketPriorityTag priority;
    int receiver = NodeOf(Mac48Address::ConvertFrom(DynamicCast<QueueDiscItem>(item)->GetAddress()));
    bool is_traffic = item->GetPacket()->PeekPacketTag(tag);
    priority.SetPriority(Priority(receiver, is_traffic ? 0 : NETWORK_CONTROL_DSCP));
    item->GetPacket()->ReplacePacketTag(priority);
    return QosUtilsMapTidToAc(priority.GetPriority());
}

Ptr<YansWifiChannel> MakeChannel(const Setup& setup, Ptr<MatrixPropagationLossModel> blocks)
{
    blocks->SetDefaultLoss(0);
    auto distance = CreateObject<LogDistancePropagationLossModel>();
    distance->SetPathLossExponent(setup.exponent);
    distance->SetReference(1, setup.loss_at_1m_db);
    blocks->SetNext(distance);
    if (setup.nakagami_m)
    {
        auto fading = CreateObject<NakagamiPropagationLossModel>();
        for (auto name : {"m0", "m1", "m2"})
            fading->SetAttribute(name, DoubleValue(setup.nakagami_m));
        distance->SetNext(fading);
    }
    auto channel = CreateObject<YansWifiChannel>();
    channel->SetPropagationLossModel(blocks);
    channel->SetPropagationDelayModel(CreateObject<ConstantSpeedPropagationDelayModel>());
    return channel;
}

NetDeviceContainer InstallRadios(const Setup& setup, const NodeContainer& nodes,
                                 Ptr<MatrixPropagationLossModel> blocks)
{
    YansWifiPhyHelper phy;
    phy.SetChannel(MakeChannel(setup, blocks));
    std::string band = setup.five_ghz ? "BAND_5GHZ" : "BAND_2_4GHZ";
    phy.Set("ChannelSettings",
            StringValue("{0, " + std::to_string(setup.bandwidth_mhz) + ", " + band + ", 0}"));
    phy.Set("TxPowerStart", DoubleValue(setup.power_dbm));
    phy.Set("TxPowerEnd", DoubleValue(setup.power_dbm));
    phy.Set("RxNoiseFigure", DoubleValue(setup.noise_figure_db));
    for (auto name : {"Antennas", "MaxSupportedTxSpatialStreams", "MaxSupportedRxSpatialStreams"})
        phy.Set(name, UintegerValue(setup.streams));
    phy.SetPreambleDetectionModel("ns3::ThresholdPreambleDetectionModel",
                                  "MinimumRssi", DoubleValue(setup.preamble_dbm));

    WifiHelper wifi;
    wifi.SetStandard(WIFI_STANDARD_80211n);
    wifi.SetSelectQueueCallback(SelectQueue);
    StringValue broadcast(setup.broadcast_mode);
    UintegerValue rts_above(setup.rts_cts ? 0 : 1 << 20);
    if (setup.mcs < 0)
        wifi.SetRemoteStationManager("ns3::MinstrelHtWifiManager",
                                     "NonUnicastMode", broadcast, "RtsCtsThreshold", rts_above);
    else
        wifi.SetRemoteStationManager("ns3::ConstantRateWifiManager",
                                     "DataMode", StringValue("HtMcs" + std::to_string(setup.mcs)),
                                     "ControlMode", broadcast,
                                     "NonUnicastMode", broadcast, "RtsCtsThreshold", rts_above);

    WifiMacHelper mac;
    UintegerValue aggregate(setup.aggregation ? 65535 : 0);
    mac.SetType("ns3::AdhocWifiMac", "QosSupported", BooleanValue(true),
                "BE_MaxAmpduSize", aggregate, "VI_MaxAmpduSize", aggregate);
    return wifi.Install(phy, mac, nodes);
}

void InstallRouting(const Setup& setup, const NodeContainer& nodes, const NetDeviceContainer& devices)
{
    InternetStackHelper internet;
    internet.SetIpv6StackInstall(false);
    OlsrHelper olsr;
    AodvHelper aodv;
    TimeValue hello(Seconds(setup.hello_s));
    if (setup.routing == OLSR)
    {
        olsr.Set("HelloInterval", hello);
        olsr.Set("TcInterval", TimeValue(Seconds(2.5 * setup.hello_s))); // as in RFC 3626
        internet.SetRoutingHelper(olsr);
    }
    else
    {
        aodv.Set("EnableHello", BooleanValue(setup.hello_s > 0)); // the MAC reports broken links
        if (setup.hello_s > 0)
            aodv.Set("HelloInterval", hello);
        internet.SetRoutingHelper(aodv);
    }
    internet.Install(nodes);
    Ipv4AddressHelper(Ipv4Address(NETWORK), "255.255.0.0").Assign(devices);
    TrafficControlHelper().Uninstall(devices); // every router gets the MAC's queues and no other
    for (int node = 0; node < setup.nodes; node++)
    {
        auto ip = nodes.Get(node)->GetObject<Ipv4L3Protocol>();
        ip->TraceConnectWithoutContext("Drop", MakeBoundCallback(OnIpDrop, node));
        nodes.Get(node)->GetObject<TrafficControlLayer>()->TraceConnectWithoutContext(
            "TcDrop", MakeBoundCallback(OnStoppedQueue, node));
        // Left to itself, ns-3's ARP gives a silent neighbour up for 100 s.
        for (int other = 0; other < setup.nodes; other++)
        {
            auto entry = ip->GetInterface(1)->GetArpCache()->Add(Ipv4Address(NETWORK + other + 1));
            entry->SetMacAddress(devices.Get(other)->GetAddress());
            entry->MarkPermanent();
        }
        auto socket = Socket::CreateSocket(nodes.Get(node), UdpSocketFactory::GetTypeId());
        socket->Bind(InetSocketAddress(Ipv4Address::GetAny(), PORT));
        socket->SetRecvCallback(MakeBoundCallback(OnDatagram, node));
        network->stations[node].socket = socket;
    }
}

// A reception cancels the reset of a NAV that an RTS has set. But first ns-3 asserts that the station
// awaits no answer, which it may, among hidden senders. So such a reset is cancelled beforehand.
struct Timers : FrameExchangeManager
{
    static void OnReception(FrameExchangeManager* mac, Ptr<const Packet>, RxPowerWattPerChannelBand)
    {
        if ((mac->*&Timers::m_txTimer).IsRunning())
            (mac->*&Timers::m_navResetEvent).Cancel();
    }
};

void Listen(int node, Ptr<WifiNetDevice> device, bool takes_frames, bool rts_cts)
{
    auto phy = device->GetPhy();
    if (rts_cts)
    {
        auto mac = PeekPointer(device->GetMac()->GetFrameExchangeManager());
        phy->TraceConnectWithoutContext("PhyRxBegin", MakeBoundCallback(Timers::OnReception, mac));
    }
    phy->TraceConnectWithoutContext("PhyTxPsduBegin", MakeBoundCallback(OnTransmission, node));
    phy->GetState()->TraceConnectWithoutContext("State", MakeBoundCallback(OnState, node));
    device->GetMac()->TraceConnectWithoutContext("DroppedMpdu", MakeBoundCallback(OnMacDrop, node));
    device->GetMac()->TraceConnectWithoutContext("MacRx", MakeBoundCallback(OnHop, node));
    if (takes_frames)
        device->SetReceiveCallback(MakeBoundCallback(OnFrame, node));
}

} // namespace

extern "C"
{

// As many radios again, on a channel of their own.
void wifi_add_channel(const Setup* setup)
{
    int first = network->stations.size();
    network->stations.resize(first + setup->nodes);
    NodeContainer nodes(setup->nodes);
    auto blocks = CreateObject<MatrixPropagationLossModel>();
    NetDeviceContainer devices = InstallRadios(*setup, nodes, blocks);
    for (int node = 0; node < setup->nodes; node++)
    {
        Station& station = network->stations[first + node];
        station.device = DynamicCast<WifiNetDevice>(devices.Get(node));
        station.mobility = CreateObject<ConstantVelocityMobilityModel>();
        station.blocks = blocks;
        nodes.Get(node)->AggregateObject(station.mobility);
        station.device->GetPhy()->SetMobility(station.mobility);
        Listen(first + node, station.device, setup->routing == NONE, setup->rts_cts);
    }
    for (Station& station : network->stations)
        station.readings.resize(network->stations.size());
    if (setup->routing != NONE)
        InstallRouting(*setup, nodes, devices);
    Simulator::Stop(Seconds(0));
    Simulator::Run(); // nodes initialise in their first event
}

void wifi_open(const Setup* setup)
{
    RngSeedManager::SetRun(setup->seed);
    RngSeedManager::ResetNextStreamIndex();
    network = std::make_unique<Network>();
    wifi_add_channel(setup);
}

void wifi_close()
{
    for (Station& station : network->stations)
        if (station.socket)
            station.socket->Close();
    Simulator::Destroy();
    network.reset();
}

// Three numbers for each node, in both arrays.
void wifi_move(const double* position_m, const double* velocity_mps)
{
    for (Station& station : network->stations)
    {
        station.mobility->SetPosition({position_m[0], position_m[1], position_m[2]});
        station.mobility->SetVelocity({velocity_mps[0], velocity_mps[1], velocity_mps[2]});
        position_m += 3, velocity_mps += 3;
    }
}

void wifi_block(int one, int other, int blocked)
{
    auto& stations = network->stations;
    stations[one].blocks->SetLoss(stations[one].mobility, stations[other].mobility, blocked * BLOCKED_DB);
}

void wifi_send(int sender, int receiver, const uint8_t* data, int size, int ethertype, int dscp,
               int use, int64_t label)
{
    auto packet = Tagged(data, size, use, label, receiver == EVERYONE);
    SocketPriorityTag priority;
    priority.SetPriority(Priority(receiver, dscp));
    packet->AddPacketTag(priority);
    auto device = network->stations[sender].device;
    Address to = receiver == EVERYONE ? device->GetBroadcast()
                                      : network->stations[receiver].device->GetAddress();
    device->Send(packet, to, ethertype);
}

int wifi_send_routed(int source, int destination, const uint8_t* data, int size, int use, int64_t label)
{
    InetSocketAddress to(Ipv4Address(NETWORK + destination + 1), PORT);
    return network->stations[source].socket->SendTo(Tagged(data, size, use, label), 0, to) >= 0;
}

// Stops early at a reception. Returns the time, and how many notices wait.
double wifi_run(double until_s, int32_t* notices)
{
    Time left = Seconds(until_s) - Simulator::Now();
    EventId alarm = Simulator::Schedule(Max(left, Time(0)), [] { Simulator::Stop(); });
    Simulator::Run();
    bool reached = alarm.IsExpired();
    alarm.Remove();
    *notices = network->notices.size();
    return reached ? until_s : Simulator::Now().GetSeconds();
}

void wifi_take(Notice* notice, uint8_t* payload)
{
    auto& [first, packet] = network->notices.front();
    *notice = first;
    packet->CopyData(payload, first.size);
    network->notices.pop_front();
}

int wifi_queued(int node)
{
    int frames = 0;
    for (AcIndex queue : {AC_BE, AC_BK, AC_VI, AC_VO})
        frames += network->stations[node].device->GetMac()->GetTxopQueue(queue)->GetNPackets();
    return frames;
}

// A row for each node: seconds by use, frames by use, and the seconds that it heard the air busy.
void wifi_air(double* rows)
{
    for (const Station& station : network->stations)
    {
        rows = std::copy_n(station.sending_s, USES, rows);
        rows = std::copy_n(station.frames, USES, rows);
        *rows++ = station.busy_s;
    }
}

// Signals are followed only from this call on, since that slows every reception.
void wifi_follow_signals()
{
    for (int node = 0; node < int(network->stations.size()); node++)
        network->stations[node].device->GetPhy()->TraceConnectWithoutContext(
            "MonitorSnifferRx", MakeBoundCallback(OnReception, node));
}

// From row to column.
void wifi_readings(Reading* readings)
{
    for (const Station& station : network->stations)
        readings = std::copy(station.readings.begin(), station.readings.end(), readings);
}

} // extern "C"
